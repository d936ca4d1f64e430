"""Each channel, with no cluster. Mail goes to a real SMTP server, and the rest to mocks."""

import email
import email.policy
import hmac
import json
import re
import ssl
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from harness.processes import free_port, wait_for
from support.mock import Mock
from support.runner import numbers
from support.servers import ODD_PASSWORD, make_certificate
from support.specs import ref, schedule_manifest, shell_source
from support.telegram import CHAT

NASTY = '<!channel> <b>&"ü"</b> *x*'


@pytest.fixture
def failing(holdfast, tmp_path):
    (tmp_path / "words").write_text(f"{NASTY}\r\nBcc: other@example.org\r\n.\r\n")
    holdfast.spec["source"] = shell_source(f"cat {tmp_path}/words >&2; exit 1")


def tell(holdfast, *events, **channel):
    holdfast.spec["notifications"] = [{"name": "ops", **({"events": events} if events else {}), **channel}]


def events(receiver):
    return [payload["event"] for payload in receiver.payloads()]


def test_a_webhook_is_signed_and_keeps_its_id_until_a_later_process_delivers_it(holdfast, receiver):
    headers = [{"name": "Authorization", "valueSecretRef": ref("id")}]
    tell(
        holdfast,
        "backup_success",
        webhook={"url": receiver.url, "headers": headers, "signingKeySecretRef": ref("secret")},
    )
    receiver.statuses = [503] * 3
    assert holdfast.backup()["notifications"][0]["state"] == "Pending"
    holdfast("notify")
    holdfast("notify")
    assert events(receiver) == ["backup_success"]
    assert len({request.headers["X-Holdfast-Delivery"] for request in receiver.requests}) == 1
    last = receiver.requests[-1]
    assert last.headers["Authorization"] == holdfast.secrets["id"]
    assert (
        last.headers["X-Holdfast-Signature"]
        == "sha256=" + hmac.new(holdfast.secrets["secret"].encode(), last.body, "sha256").hexdigest()
    )
    holdfast.backup()
    assert receiver.requests[-1].headers["X-Holdfast-Delivery"] != last.headers["X-Holdfast-Delivery"]
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.usefixtures("failing")
def test_chats_get_the_cause_as_plain_text(holdfast, receiver, telegram):
    bot = {"tokenSecretRef": ref("token"), "chat": CHAT, "apiUrl": telegram.endpoint}
    holdfast.spec["notifications"] = [{"name": "a", "slack": {"url": receiver.url}}, {"name": "b", "telegram": bot}]
    holdfast.backup(code=1)
    slack, message = receiver.payloads()[-1], telegram.texts[-1]
    assert ("<" not in slack["text"], "&lt;!channel&gt;" in slack["text"], slack["mrkdwn"]) == (True, True, False)
    assert "parse_mode" not in message
    assert all(part in message["text"] for part in (NASTY, "stage: dump (attempt 1/1)", "Next step"))


@pytest.mark.usefixtures("failing")
@pytest.mark.parametrize("tls", ["starttls", "implicit"])
def test_email(holdfast, tmp_path, tls):
    certificate, key = make_certificate(tmp_path, "mail")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    envelopes = []

    class Inbox:
        async def handle_DATA(self, _server, session, envelope):
            envelopes.append((session.authenticated, envelope))
            return "250 OK"

    def authenticate(*details):
        return AuthResult(success=details[-1].password == ODD_PASSWORD.encode(), handled=False)

    security = {"tls_context": context} if tls == "starttls" else {"ssl_context": context, "auth_require_tls": False}
    server = Controller(
        Inbox(), "127.0.0.1", free_port(), server_hostname="127.0.0.1", authenticator=authenticate, **security
    )
    server.start()
    settings = {
        "host": "127.0.0.1",
        "port": server.port,
        "tls": tls,
        "user": "backup",
        "passwordSecretRef": ref("mail"),
    }
    settings |= {"from": "holdfast@example.org", "to": ["a@example.org", "b@example.org"]}
    tell(holdfast, "backup_failed", email=settings)
    holdfast.secrets["mail"] = "not this one"
    try:
        assert holdfast.json("run", "--dry-run", code=4)["reason"] == "UntrustedCertificate"
        settings["ca"] = certificate.read_text()
        assert holdfast.json("run", "--dry-run", code=4)["reason"] == "LoginFailed"
        holdfast.secrets["mail"] = ODD_PASSWORD
        holdfast.backup(code=1)
    finally:
        server.stop()
    ((logged_in, envelope),) = envelopes
    mail = email.message_from_bytes(envelope.content, policy=email.policy.strict)
    assert (logged_in, envelope.rcpt_tos, mail["Bcc"]) == (True, settings["to"], None)
    assert mail["Subject"] == "❌ Backup failed for default/shop"
    assert NASTY in mail.get_body(("plain",)).get_content()
    assert "&lt;b&gt;&amp;" in mail.get_body(("html",)).get_content()


def test_heartbeats_tell_each_result_and_are_never_late(holdfast, receiver):
    holdfast.spec["notifications"] = [
        {"name": "a", "heartbeat": {"service": "uptimeKuma", "url": f"{receiver.url}/kuma?status=up&msg=OK&ping="}},
        {"name": "b", "heartbeat": {"service": "healthchecks", "url": f"{receiver.url}/check/"}},
    ]
    holdfast.backup()
    holdfast.spec["source"] = shell_source("exit 1")
    holdfast.backup(code=1)
    heard = [urlsplit(request.path.removeprefix("/hook")) for request in receiver.requests]
    assert [parse_qs(url.query)["status"] for url in heard if url.path == "/kuma"] == [["up"], ["down"]]
    assert [url.path for url in heard if not url.query] == ["/check/start", "/check", "/check/start", "/check/fail"]

    del holdfast.spec["notifications"][1]
    receiver.statuses = [503] * 3
    holdfast.backup(code=1)
    journal = holdfast.directory / "state/default/shop/journal.json"
    content = json.loads(journal.read_text())
    content["runs"][0]["completionTime"] = "2020-01-01T00:00:00Z"
    journal.write_text(json.dumps(content))
    receiver.requests.clear()
    holdfast("notify")
    assert receiver.requests == []


def test_the_prune_report_comes_after_a_deletion_or_a_long_silence(holdfast, receiver):
    tell(holdfast, "prune_report", webhook={"url": receiver.url})
    holdfast.spec["retention"] = {"keepLast": 2}
    for _ in range(3):
        holdfast.backup()
    first, second = (payload["text"] for payload in receiver.payloads())
    assert ("deleted 0, kept 1" in first, "deleted 1, kept 2" in second) == (True, True)


def test_a_restore_and_a_crash_are_told(holdfast, receiver, tmp_path):
    tell(holdfast, "restore_finished", "backup_failed", webhook={"url": receiver.url})
    holdfast.spec["source"]["command"]["restoreArgv"] = ["dd", f"of={tmp_path}/target"]
    holdfast.backup()
    holdfast.restore("--latest", "--overwrite")
    assert (tmp_path / "target").read_bytes() == numbers()
    holdfast.spec["source"] = shell_source(f"touch {tmp_path}/begun; exec sleep 60")
    with holdfast.start("run") as process:
        wait_for((tmp_path / "begun").exists, "the dump")
        process.kill()
    holdfast("notify")
    holdfast("notify")
    assert events(receiver) == ["restore_finished", "backup_failed"]


def test_one_summary_covers_all_that_share_a_channel_and_overdue_is_told_once(holdfast, receiver, tmp_path):
    tell(holdfast, "daily_summary", "backup_overdue", webhook={"url": receiver.url})
    (tmp_path / "other.json").write_text(
        json.dumps(schedule_manifest("wiki", holdfast.spec | {"schedule": "0 0 29 2 *"}))
    )
    holdfast.backup()
    for days in (0, 2, 2):
        holdfast(
            "notify",
            "-f",
            tmp_path / "other.json",
            "--now",
            f"{datetime.now(UTC) + timedelta(days, hours=2 * days):%FT%H:00:00Z}",
        )
    overdue, summary = receiver.payloads()
    assert (overdue["event"], summary["event"]) == ("backup_overdue", "daily_summary")
    assert [(row["name"], row["health"]) for row in summary["data"]["schedules"]] == [
        ("shop", "Overdue"),
        ("wiki", "NoBackupYet"),
    ]


class Agreeable(Mock):
    """Answers 200 to everything."""

    def __init__(self, reply):
        super().__init__()
        self.reply = reply

    def answer(self, *_):
        return 200, self.reply


@pytest.mark.parametrize(
    ("kind", "reply", "state"),
    [
        ("healthchecks", b"OK", "Sent"),
        ("healthchecks", b"OK (not found)", "Pending"),
        ("healthchecks", b"OK (rate limited)", "Pending"),
        ("uptimeKuma", b'{"ok":true}', "Sent"),
        ("uptimeKuma", b'{"ok":false,"msg":"reply-canary"}', "Pending"),
        ("slack", b'{"ok":false,"error":"reply-canary"}', "Pending"),
        ("slack", b"ok" * 9000, "Sent"),
        ("telegram", b'{"ok":false}', "Pending"),
        ("webhook", b'{"ok":false}', "Sent"),
    ],
    ids=lambda value: value[:17] if isinstance(value, bytes) else None,
)
def test_a_refusal_under_a_200_is_no_delivery(holdfast, kind, reply, state):
    with Agreeable(reply) as service:
        url = {"url": service.endpoint}
        bot = {"tokenSecretRef": ref("token"), "chat": CHAT, "apiUrl": service.endpoint}
        channels = {"slack": {"slack": url}, "webhook": {"webhook": url}, "telegram": {"telegram": bot}}
        tell(holdfast, "backup_success", **channels.get(kind, {"heartbeat": url | {"service": kind}}))
        assert [entry["state"] for entry in holdfast.backup()["notifications"]] == [state]


@pytest.fixture
def mailroom(holdfast):
    """A mail server that gives the recipients in `refusals` that answer, and notes who got each mail."""

    class Mailroom:
        def __init__(self):
            self.refusals, self.delivered = {}, []

        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address not in self.refusals:
                envelope.rcpt_tos.append(address)
            return self.refusals.get(address, "250 OK")

        async def handle_DATA(self, _server, _session, envelope):
            self.delivered.append(envelope.rcpt_tos)
            return "250 OK"

    server = Controller(Mailroom(), "127.0.0.1", free_port(), server_hostname="127.0.0.1")
    server.start()
    addresses = {"from": "holdfast@example.org", "to": ["left@example.org", "oncall@example.org", "full@example.org"]}
    tell(holdfast, "backup_failed", email={"host": "127.0.0.1", "port": server.port, "tls": "none", **addresses})
    yield server.handler
    server.stop()


def last_notice(holdfast):
    return holdfast.json("status")[0]["runs"][0]["notifications"][-1]


@pytest.mark.usefixtures("failing")
def test_a_refused_recipient_keeps_the_mail_from_no_other(holdfast, mailroom):
    mailroom.refusals = {"left@example.org": "550-5.1.1 reply-canary\r\n550 5.1.1 User unknown"}
    (entry,) = holdfast.backup(code=1)["notifications"]
    assert (entry["state"], entry["message"].endswith("550; all have it but: left@example.org")) == ("Sent", True)
    assert mailroom.delivered == [["oncall@example.org", "full@example.org"]]
    mailroom.refusals = dict.fromkeys(holdfast.spec["notifications"][0]["email"]["to"], "550 Relaying denied")
    assert holdfast.backup(code=1)["notifications"][0]["state"] == "Pending"


@pytest.mark.usefixtures("failing")
def test_a_deferred_recipient_alone_is_tried_again_and_holds_no_later_mail(holdfast, mailroom):
    mailroom.refusals = {"left@example.org": "550 User unknown", "full@example.org": "452 Mailbox full"}
    holdfast.backup(code=1)
    holdfast.backup(code=1)
    holdfast("notify", code=1)
    assert (mailroom.delivered, last_notice(holdfast)["state"]) == ([["oncall@example.org"]] * 2, "Pending")
    del mailroom.refusals["full@example.org"]
    holdfast("notify")
    assert mailroom.delivered[2:] == [["full@example.org"]] * 2
    assert last_notice(holdfast)["message"].endswith("but: left@example.org")


@pytest.mark.usefixtures("failing")
def test_a_failure_is_told_after_many_calls_and_many_runs(holdfast, receiver):
    tell(holdfast, "backup_failed", webhook={"url": receiver.url})
    receiver.statuses = [404] * 99
    failed = holdfast.backup(code=1)["run"]
    for _ in range(11):
        holdfast("notify", code=1)
    journal = holdfast.directory / "state/default/shop/journal.json"
    content = json.loads(journal.read_text())
    content["runs"][:0] = [{"run": str(number), "phase": "Succeeded"} for number in range(100)]
    journal.write_text(json.dumps(content))
    holdfast.spec["source"], receiver.statuses = shell_source("seq 20000"), []
    holdfast.backup()
    assert [payload["data"]["runId"] for payload in receiver.payloads()] == [failed]


def test_the_notice_of_a_restore_waits_in_the_journal(holdfast, receiver, tmp_path):
    tell(holdfast, "restore_finished", webhook={"url": receiver.url})
    holdfast.spec["source"]["command"]["restoreArgv"] = ["false"]
    holdfast.backup()
    receiver.statuses = [404]
    holdfast.restore("--latest", "--overwrite", code=1)
    holdfast("notify")
    holdfast("notify")
    assert [payload["data"]["phase"] for payload in receiver.payloads()] == ["Failed"]


def test_a_slow_run_says_where_it_is(holdfast, receiver, tmp_path):
    tell(holdfast, "backup_warning", webhook={"url": receiver.url})
    holdfast.spec |= {
        "warnAfter": "3s",
        "source": shell_source(f"until [ -e {tmp_path}/go ]; do sleep 0.1; done; echo 1"),
    }
    with holdfast.start("run"):
        try:
            (warning,) = wait_for(receiver.payloads, "the warning")
        finally:
            (tmp_path / "go").touch()
    assert re.search(r"has taken \d.* so far, and is at stage (prepare|cleanup|dump)$", warning["data"]["message"])
