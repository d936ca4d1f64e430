"""Against a mock."""

import itertools
import random

import pytest

from support.runner import numbers
from support.telegram import CHAT, FORUM, TOKEN


@pytest.fixture
def config(holdfast, telegram):
    holdfast.spec["destinations"] = [telegram.destination(chats=[{"id": CHAT}, {"id": FORUM, "topic": 7}])]
    return holdfast.spec["destinations"][0]["telegram"]


@pytest.fixture
def huge(holdfast):
    """More than a bot can send at once."""
    data = random.Random(3).randbytes(52_000_000)
    (holdfast.directory / "huge").write_bytes(data)
    holdfast.spec["source"] = {"command": {"argv": ["cat", str(holdfast.directory / "huge")]}}
    return data


@pytest.mark.usefixtures("config")
def test_parts_go_up_once_and_come_back_by_restore_id_alone(holdfast, telegram, huge, tmp_path):
    holdfast.spec["verify"] = {"level": "readback"}
    holdfast.backup()
    assert [name for name in telegram.uploads if ".age" in name] == [
        f"command.out.zst.age{end}" for end in ("", ".00001", ".00002")
    ]
    assert [message["message_thread_id"] for message in telegram.documents(FORUM, ".age")] == [7] * 3
    telegram.pins.clear()
    holdfast.environment["TELEGRAM_BOT_TOKEN"] = TOKEN
    for chat in (CHAT, FORUM):
        (manifest,) = telegram.documents(chat, "manifest")
        where = [
            "--from-telegram",
            manifest["caption"].split("Restore ID: ")[1],
            f"--chat={chat}",
            "--api-url",
            telegram.endpoint,
        ]
        holdfast.bare("restore", *where, "--identity", holdfast.key, "--to", tmp_path / chat)
        assert (tmp_path / chat / "command.out").read_bytes() == huge


def test_a_local_server_takes_a_large_file_whole(holdfast, telegram, config, huge, tmp_path):
    telegram.local, config["local"] = tmp_path, True
    holdfast.backup()
    assert len(telegram.documents(CHAT, ".age")) == 1
    assert holdfast.restored_bytes() == huge


@pytest.mark.usefixtures("config")
def test_it_waits_as_long_as_it_is_told(holdfast, telegram):
    telegram.floods = 2
    holdfast.backup()
    assert (telegram.floods, telegram.impatient_calls) == (0, 0)
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.usefixtures("config")
def test_pruning_says_what_it_cannot_delete(holdfast, telegram):
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.backup()
    assert "note" not in holdfast.backup()["destinations"][0]
    assert [len(telegram.documents(chat, ".age")) for chat in (CHAT, FORUM)] == [1, 1]
    for message in telegram.chats[CHAT].values():
        message["date"] -= 49 * 3600
    result = holdfast.backup()
    assert "48 hours" in result["destinations"][0]["note"]
    assert holdfast.ids() == [result["backupId"]]
    assert holdfast.restored_bytes() == numbers()


def test_a_wrong_token_or_chat_is_named(holdfast, config):
    config["chats"] = [{"id": "-1"}]
    assert "chat not found" in holdfast.backup(code=1)["message"]
    holdfast.secrets["token"] = "1:telegram-canary-2"
    assert holdfast.backup(code=4)["reason"] == "LoginFailed"


@pytest.mark.usefixtures("config")
@pytest.mark.parametrize("hidden", [range(1), range(2, 3), range(2, 999), range(999)], ids=str)
def test_a_pin_that_telegram_leaves_out_costs_no_backup(holdfast, telegram, hidden):
    first, calls = holdfast.backup()["backupId"], itertools.count()
    second = holdfast.backup()["backupId"]
    telegram.shows_pin = lambda: next(calls) not in hidden
    third = holdfast.backup()["backupId"]
    telegram.shows_pin = lambda: True
    assert holdfast.ids() == [third, second, first]
    assert holdfast.restored_bytes("--backup", first) == numbers()


@pytest.mark.usefixtures("config")
@pytest.mark.parametrize("index", ["there", "deleted"])
def test_the_index_is_found_again_behind_another_pin(holdfast, telegram, index):
    made = [holdfast.backup()["backupId"] for _ in range(2)]
    if index == "deleted":
        telegram.delete_message(CHAT, telegram.pins[CHAT]["message_id"])
    telegram.pins[CHAT] = telegram.send_document(CHAT, ("rules.pdf", b"be kind"))
    result = holdfast.backup()
    assert holdfast.ids() == [result["backupId"], *(made[::-1] if index == "there" else [])]
    assert ("is lost" in result["warnings"][-1]) == (index == "deleted")
    assert len(telegram.documents(CHAT, "rules")) == 1
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.usefixtures("config")
def test_an_index_that_cannot_be_read_is_not_replaced(holdfast, telegram):
    first = holdfast.backup()["backupId"]
    file_id = telegram.pins[CHAT]["document"]["file_id"]
    name, content = telegram.files[file_id]
    telegram.files[file_id] = name, b"<html>Sign in to this network</html>"
    assert "not readable" in holdfast.backup(code=1)["message"]
    telegram.files[file_id] = name, content
    assert holdfast.restored_bytes("--backup", first) == numbers()


@pytest.mark.usefixtures("config")
def test_a_call_whose_reply_was_lost_is_no_failure_when_repeated(holdfast, telegram):
    holdfast.spec["retention"] = {"keepLast": 1}
    telegram.lose_reply_to = {"edit_message_caption", "edit_message_media", "pin_chat_message", "delete_message"}
    holdfast.backup()
    result = holdfast.backup()
    assert (telegram.lose_reply_to, result["destinations"][0].get("note")) == (set(), None)
    assert holdfast.ids() == [result["backupId"]]
    assert holdfast.restored_bytes() == numbers()
