"""Dumps side by side, and parts side by side."""

import random
import signal
import threading

import pytest

from harness.processes import wait_for
from support.proxy import HANG_UP, s3_error
from support.specs import postgres_source, unique

pytestmark = pytest.mark.threads


def test_parts_are_in_flight_together_and_may_end_in_any_order(holdfast, bucket, proxy, big):
    all_three, last_done = threading.Barrier(3, timeout=60), threading.Event()

    def gather(exchange, forward):
        if "partNumber" not in exchange.target:
            return None
        all_three.wait()
        assert "partNumber=3" in exchange.target or last_done.wait(60)
        reply = forward()
        last_done.set()
        return reply

    proxy.fault = gather
    holdfast.spec["verify"] = {"level": "readback"}
    holdfast.backup()
    assert len(proxy.requests("PUT", "partNumber")) == 3
    assert holdfast.restored_bytes() == big


@pytest.mark.parametrize("request_part", ["uploads", "partNumber=1"])
def test_a_signal_during_a_request_leaves_no_upload(holdfast, s3, bucket, proxy, big, request_part):
    def interrupt(exchange, forward):
        if exchange.method == "GET" or request_part not in exchange.target:
            return None
        runner.send_signal(signal.SIGTERM)
        threading.Event().wait(1.5)  # the request takes effect only after the runner has noticed
        return forward()

    proxy.fault = interrupt
    holdfast.spec["hooks"] = {"before": [{"name": "pause", "command": {"argv": ["sleep", "0.2"]}}]}
    runner = holdfast.start("run")
    assert runner.wait() == 1
    wait_for(lambda: proxy.requests("POST", "uploads"), "the held request")
    assert (s3.open_uploads(bucket.parent.name), holdfast.ids()) == ([], [])


def test_an_upload_whose_opening_went_unanswered_is_aborted(holdfast, s3, bucket, proxy, big):
    def lose_first_reply(exchange, forward):
        if exchange.method == "POST" and not proxy.requests("POST"):
            forward()
            return HANG_UP
        return None

    proxy.fault = lose_first_reply
    holdfast.backup()
    assert (len(proxy.requests("POST", "uploads")), s3.open_uploads(bucket.parent.name)) == (2, [])
    assert holdfast.restored_bytes() == big


def test_databases_are_dumped_at_once_and_fail_alone(holdfast, postgres, sshd, bucket, proxy):
    names = [postgres.create(unique("shop"), orders=2000 + number) for number in range(4)]
    three_at_once = threading.Barrier(3, timeout=60)

    def gather(exchange, _):
        if exchange.method == "PUT" and any(name in exchange.target for name in names[:3]):
            three_at_once.wait()

    proxy.fault = gather
    holdfast.spec["destinations"] += [holdfast.volume("disk"), sshd.destination(unique("folder"))]
    holdfast.spec |= {"source": postgres_source(postgres, *names, "absent"), "maxConcurrentDumps": 3}
    result = holdfast.backup(code=5)
    assert [each["phase"] for each in result["artifacts"]] == ["Succeeded"] * 4 + ["Failed"]
    assert {each["phase"] for each in result["destinations"]} == {"Succeeded"}
    for name, destination in zip(names, ["offsite", "disk", "remote", "offsite"], strict=True):
        holdfast.restore("--latest", "-d", destination, "--include", name, "--database", f"{name}_copy")
        assert postgres.fingerprint(f"{name}_copy") == postgres.fingerprint(name)


def test_a_destination_that_fails_under_several_dumps_spares_the_other(holdfast, bucket, proxy):
    contents = {f"set{number}": random.Random(number).randbytes(6_000_000) for number in range(4)}
    for name, content in contents.items():
        (holdfast.directory / name).mkdir()
        (holdfast.directory / name / "data").write_bytes(content)
    del holdfast.spec["source"]
    holdfast.spec["files"] = [{"name": name, "path": str(holdfast.directory / name)} for name in contents]
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    holdfast.spec["maxConcurrentDumps"] = 4
    proxy.fault = lambda exchange, _: s3_error(403, "AccessDenied") if exchange.method == "PUT" else None
    assert [each["phase"] for each in holdfast.backup(code=5)["destinations"]] == ["Failed", "Succeeded"]
    for name in contents:
        (holdfast.directory / name / "data").unlink()
    holdfast.restore("--latest")
    assert {name: (holdfast.directory / name / "data").read_bytes() for name in contents} == contents


def test_a_store_with_one_writer_refuses_several_dumps(holdfast, telegram):
    holdfast.spec |= {"destinations": [telegram.destination()], "maxConcurrentDumps": 2}
    assert "maxConcurrentDumps above 1" in holdfast("validate", code=3).stderr
