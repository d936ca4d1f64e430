"""What MongoDB has beyond the suite that every source passes."""

import datetime
import itertools
import re
import sys

import bson.raw_bson
import pytest

from harness.processes import wait_for
from support import subjects
from support.engines import adopt, as_first_released, busy, plan_of, shadow, trial_of, undo
from support.servers import MongoDB
from support.specs import ref, unique
from support.sweep import interrupted_restore, sweep

LONG_AGO = datetime.datetime(2001, 1, 1)
RAW = bson.CodecOptions(document_class=bson.raw_bson.RawBSONDocument)


def state_of(database):
    """All of it, with documents as their bytes and in their natural order."""

    def describe(name, listed):
        if listed["type"] == "view":
            return listed["options"], list(database[name].find())
        documents = [each.raw for each in database.get_collection(name, RAW).find()]
        indexes = {
            index["name"]: {**index, "key": list(index["key"].items())} for index in database[name].list_indexes()
        }
        return listed["options"], indexes, documents

    listing = {each["name"]: each for each in database.list_collections()}
    hidden = ("system.views", "system.buckets.", "holdfast_restore.")
    return {name: describe(name, listed) for name, listed in listing.items() if not name.startswith(hidden)}


def crc_of(data):
    """As an archive has it."""
    crc = ones = 2**64 - 1
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xC96C5795D7870F42 if crc & 1 else 0)
    return (crc ^ ones).to_bytes(8, "little")


def leftovers(database):
    return [name for name in database.list_collection_names() if "holdfast_restore." in name]


def log_in(holdfast, server, *roles):
    """As a new user of admin, and with a URI that does not say so."""
    server.client.admin.command("createUser", name := unique("user"), pwd="word", roles=list(roles))
    holdfast.secrets["uri"] = f"mongodb://{name}:word@{server.host}:{server.port}/"
    return name


def new_database(holdfast, server, **spec):
    database = server.client[unique("shop")]
    database.orders.insert_many({"_id": number, "note": "x"} for number in range(50))
    holdfast.secrets["uri"] = server.uri
    holdfast.spec.update(source={"mongodb": {"uriSecretRef": ref("uri"), "databases": [database.name]}}, **spec)
    return database


def add_everything(database):
    french, now = {"locale": "fr", "strength": 1}, datetime.datetime.now()
    database.orders.create_index(
        [("note", -1), ("_id", 1)], unique=True, partialFilterExpression={"note": {"$type": "string"}}
    )
    for keys in ([("note", "text")], [("place", "2dsphere")], [("$**", 1)], [("_id", "hashed")]):
        database.orders.create_index(keys)
    database.command("createIndexes", "orders", indexes=[{"key": {"small": -0.5}, "name": "small"}])
    database.orders.create_index("unseen", hidden=True, sparse=True)
    database.command("collMod", "orders", validator={"email": {"$regex": "@"}}, validationLevel="moderate")
    database.create_collection("words", collation=french).insert_one({"_id": "été", "n": bson.Int64(2**62)})
    database.words.create_index("n", collation={"locale": "simple"})
    database.create_collection("ring", capped=True, size=4096, max=5).insert_many({"_id": -n} for n in range(9))
    clustering = {"key": {"_id": 1}, "unique": True}
    database.create_collection("clustered", clusteredIndex=clustering, expireAfterSeconds=10**6).insert_one(
        {"_id": now}
    )
    series = {"timeField": "at", "metaField": "sensor"}
    database.create_collection("readings", timeseries=series, expireAfterSeconds=10**6)
    database.readings.insert_many({"at": now, "sensor": n % 3, "value": n / 3} for n in range(30))
    database.readings.create_index("sensor")
    database.sessions.create_index("at", expireAfterSeconds=10**6)
    database.sessions.insert_one({"at": now})
    database["n" * (255 - len(database.name) - 1)].insert_one({"nan": float("nan"), "pattern": re.compile("a")})
    database.create_collection("empty/%é")
    pipeline = [{"$match": {"note": {"$regex": "^x"}, "_id": {"$type": "int", "$lt": bson.Int64(2**60)}}}]
    database.command("create", "matched", viewOn="orders", pipeline=pipeline)
    database.command("create", "first", viewOn="matched", pipeline=[{"$sort": {"_id": 1}}, {"$limit": 1}])
    database.command("create", "mots", viewOn="words", pipeline=[], collation=french)
    database["system.js"].insert_one({"_id": "one", "value": bson.Code("function() { return 1 }")})


def test_every_kind_of_object_comes_back_and_can_be_undone(holdfast, mongodb):
    database = new_database(holdfast, mongodb, verify={"level": "restore"})
    add_everything(database)
    original, result = state_of(database), holdfast.backup()
    assert (result["verification"]["result"], result["verification"].get("notCompared"), result.get("warnings")) == (
        "Passed",
        None,
        None,
    )
    assert holdfast.restore("--latest", "--database", f"{database.name}x", code=3)["reason"] == "InvalidName"
    # Each name is now of another kind.
    for name in ("first", "matched", "readings", "ring", "sessions"):
        database.drop_collection(name)
    for name in ("first", "readings", "newer"):
        database[name].insert_one({})
    database.command("create", "ring", viewOn="orders", pipeline=[])
    database.create_collection("sessions", timeseries={"timeField": "at"})
    database["system.js"].replace_one({}, {"value": 2})
    spoiled, plan = state_of(database), plan_of(holdfast, "--overwrite")
    assert (plan["method"], plan["lost"]) == ("Staging", ["collection newer"])
    restored = holdfast.restore("--latest", "--overwrite")
    assert (state_of(database), leftovers(database)) == (original, [])
    undo(holdfast, restored)
    assert state_of(database) == spoiled


def test_undo_after_a_new_name_goes_to_that_name(holdfast, mongodb):
    database, other = new_database(holdfast, mongodb, verify={"level": "restore"}), mongodb.client[unique("other")]
    other.mine.insert_one({})
    original, mine = state_of(database), state_of(other)
    as_first_released(holdfast, backup := holdfast.backup()["backupId"])
    assert trial_of(holdfast, backup)["rows"] == 50
    restored = holdfast.restore("--latest", "--database", other.name, "--overwrite")
    assert state_of(other) == original
    undo(holdfast, restored)
    assert (state_of(other), state_of(database)) == (mine, original)


def test_the_least_rights_and_the_grants_that_hints_name(holdfast, mongodb):
    database = new_database(holdfast, mongodb)
    database.command("collMod", "orders", validator={"email": {"$exists": True}})
    database["system.js"].insert_one({"_id": "one", "value": 1})
    original = state_of(database)
    reader = log_in(holdfast, mongodb, {"role": "read", "db": database.name})
    holdfast.backup()
    database.orders.delete_many({})
    spoiled = state_of(database)
    for role in ("readWrite", "dbAdmin"):
        refusal = holdfast.restore("--latest", "--overwrite", code=1)
        assert f'grantRolesToUser("{reader}", [{{role: "{role}", db: "{database.name}"}}])' in refusal["hint"]
        assert (state_of(database), leftovers(database)) == (spoiled, [])
        mongodb.client.admin.command("grantRolesToUser", reader, roles=[{"role": role, "db": database.name}])
    for roles, method in (([], "Staging"), (["backup", "restore"], "Staging"), (["restore"], "InPlace")):
        if roles:
            log_in(holdfast, mongodb, *roles)
        database.orders.delete_many({})
        assert holdfast.restore("--latest", "--overwrite")["artifacts"][0]["method"] == method
        assert state_of(database) == original
    log_in(holdfast, mongodb, "backup", "restore")
    database["system.js"].insert_one({"_id": "two"})
    assert "remove on" in plan_of(holdfast, "--overwrite", code=1)["problems"][0]["message"]


def test_users_and_roles_of_a_database_are_named_as_not_saved_and_are_kept(holdfast, mongodb):
    database = new_database(holdfast, mongodb)
    database.command("createRole", "clerk", privileges=[], roles=[])
    database.command("createUser", "app", pwd="word", roles=["clerk"])
    assert [warning.split()[1] for warning in holdfast.backup()["warnings"]] == ["users", "roles"]
    holdfast.restore("--latest", "--overwrite")
    assert len(database.command("usersInfo")["users"]) == 1


@pytest.mark.parametrize(
    ("level", "script", "words"),
    [
        ("readback", '$real "$@" | head -c 20000', "cut short"),
        ("readback", '$real "$@" | sed s/note/NOTE/g', "checksum"),
        ("restore", 'exec $real --excludeCollection=orders "$@"', "collection orders is missing"),
        ("restore", """$real "$@" | sed 's/"name":"note_1"/"name":"NOTE_1"/'""", "index note_1 is missing"),
        ("restore", """$real "$@" | sed 's/"$numberInt":"3"/"$numberInt":"4"/'""", "view few: options differs"),
    ],
    ids=["cut", "changed", "collection", "index", "view"],
)
def test_a_tool_that_lies_is_caught(holdfast, mongodb, level, script, words):
    adopt(holdfast, subjects.MongoDBSubject(mongodb), verify={"level": level})
    shadow(holdfast, "mongodump", f'echo "$@" >> {holdfast.directory}/arguments\n{script}')
    assert words in holdfast.backup(code=1)["message"]
    arguments = (holdfast.directory / "arguments").read_text()
    assert "mongodb://" not in arguments
    assert "$(x)" not in arguments


def test_a_whole_archive_with_other_values_is_caught_beside_a_busy_collection(holdfast, mongodb):
    database = new_database(holdfast, mongodb, verify={"level": "restore"})
    database.log.insert_one({})
    shadow(holdfast, "mongodump", f'$real "$@" > {holdfast.directory}/stale; cat {holdfast.directory}/stale')
    holdfast.backup()
    database.orders.update_one({"_id": 7}, {"$set": {"note": "y"}})
    shadow(holdfast, "mongodump", f"cat {holdfast.directory}/stale")
    with busy(lambda: database.log.insert_one({})):
        assert "collection orders differs from the source in its content" in holdfast.backup(code=1)["message"]


def test_a_busy_source_raises_no_alarm(holdfast, mongodb):
    database = new_database(holdfast, mongodb, verify={"level": "restore"})
    database.queue.create_index("n")
    original, numbers = state_of(database)["orders"], itertools.count()

    def work():
        number = next(numbers)
        database.queue.insert_one({"_id": "lock"})
        database.log.insert_one({"n": number})
        database.queue.delete_one({"_id": "lock"})
        if number % 40 == 0 and number < 400:
            database[f"day{number}"].create_index("n")

    with busy(work):
        wait_for(lambda: database.log.count_documents({}), "the first write")
        verification = holdfast.backup()["verification"]
    assert verification["result"] == "Passed"
    assert "collection log" in str(verification["notCompared"])
    assert "orders" not in str(verification["notCompared"])
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert state_of(mongodb.client[copy])["orders"] == original


def test_documents_past_their_ttl_are_compared_before_they_expire(holdfast):
    with MongoDB() as server:
        server.client.admin.command("setParameter", ttlMonitorEnabled=False, ttlMonitorSleepSecs=1)
        database = new_database(holdfast, server, verify={"level": "restore"})
        database.sessions.insert_one({"at": LONG_AGO})
        database.sessions.create_index("at", expireAfterSeconds=1)
        holdfast.backup()
        server.client.admin.command("setParameter", ttlMonitorEnabled=True)
        shadow(holdfast, "mongorestore", '$real "$@" && sleep 2')
        assert holdfast.restore("--latest", "--database", "copy")["artifacts"][0]["comparison"] == "Matched"
        assert server.client.copy.sessions.index_information()["at_1"]["expireAfterSeconds"] == 1


def test_an_empty_timestamp_is_named(holdfast, mongodb):
    database = new_database(holdfast, mongodb, verify={"level": "restore"})
    database.orders.update_one({"_id": 1}, {"$set": {"at": bson.Timestamp(0, 0)}})
    result = holdfast.backup()
    assert (result["verification"]["result"], "Timestamp(0, 0)" in result["warnings"][0]) == ("Passed", True)
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert mongodb.client[copy].orders.count_documents({}) == 50


def test_a_document_that_is_dumped_twice_is_restored_once(holdfast, mongodb):
    """As when it is deleted and inserted again behind mongodump's cursor."""
    database = new_database(holdfast, mongodb, verify={"level": "restore"})
    shadow(holdfast, "mongodump", f'$real "$@" | tee {holdfast.directory}/archive')
    holdfast.spec["verify"]["level"] = "checksum"
    holdfast.backup()
    documents = b"".join(map(bson.encode, database.orders.find()))
    repeated = documents + bson.encode(database.orders.find_one())
    archive = (holdfast.directory / "archive").read_bytes()
    (holdfast.directory / "archive").write_bytes(
        archive.replace(documents, repeated).replace(crc_of(documents), crc_of(repeated))
    )
    (write := holdfast.directory / "write.py").write_text(
        f"import pymongo; pymongo.MongoClient({mongodb.uri!r})[{database.name!r}].orders.insert_one({{}})"
    )
    shadow(holdfast, "mongodump", f"{sys.executable} {write} && cat {holdfast.directory}/archive")
    holdfast.spec["verify"]["level"] = "restore"
    verification = holdfast.backup()["verification"]
    assert (verification["result"], "dumped twice" in str(verification["notCompared"])) == ("Passed", True)
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert mongodb.client[copy].orders.count_documents({}) == 50


def test_an_index_that_cannot_be_built_can_be_left_out(holdfast, mongodb):
    database = new_database(holdfast, mongodb)
    database.orders.create_index("note", sparse=True)
    database.orders.create_index("other")
    shadow(holdfast, "mongodump", """$real "$@" | sed 's/"sparse":true/"unique":true/'""")
    holdfast.backup()
    copy = mongodb.client[unique("copy")]
    refusal = holdfast.restore("--latest", "--database", copy.name, code=1)
    assert ("index note_1" in refusal["message"], copy.list_collection_names()) == (True, [])
    assert (
        "index note_1" in holdfast.restore("--latest", "--database", copy.name, "--accept-differences")["warnings"][0]
    )
    assert (copy.orders.count_documents({}), sorted(copy.orders.index_information())) == (50, ["_id_", "other_1"])


def test_by_discovery_and_with_the_oplog(holdfast):
    with MongoDB() as server:
        first = subjects.MongoDBSubject(server)
        second = adopt(holdfast, subjects.MongoDBSubject(server), verify={"level": "restore"})
        config, log = holdfast.spec["source"]["mongodb"], server.client[second.name].log
        config["databases"] = ["mistyped"]
        assert holdfast.backup(code=1)["reason"] == "DatabaseNotFound"
        del config["databases"]
        assert {artifact["name"] for artifact in holdfast.backup()["artifacts"]} == {first.name, second.name}
        config["oplog"] = True
        original = first.state()
        log.insert_one({})
        with busy(lambda: log.insert_one({})):
            assert holdfast.backup()["verification"]["result"] == "Passed"
        first.spoil()
        server.client.later.mine.insert_one({})
        spoiled = first.state()
        log_in(holdfast, server, "backup", "restore")
        shadow(
            holdfast,
            "mongorestore",
            'case "$*" in *--oplogReplay*) head -c 30000 | $real "$@"; exit 1; esac; exec $real "$@"',
        )
        assert (holdfast.restore("--latest", "--overwrite", code=1)["rolledBack"], first.state()) == (True, spoiled)
        shadow(holdfast, "mongorestore", "exit 1")
        assert (holdfast.restore("--latest", "--overwrite", code=1).get("rolledBack"), first.state()) == (None, spoiled)
        shadow(holdfast, "mongorestore", 'exec $real "$@"')
        restored = holdfast.restore("--latest", "--overwrite")
        assert (first.state(), log.count_documents({}) > 0, server.client.later.mine.count_documents({})) == (
            original,
            True,
            1,
        )
        undo(holdfast, restored)
        assert first.state() == spoiled


def test_the_next_restore_finishes_what_a_kill_left(holdfast, mongodb):
    database = new_database(holdfast, mongodb)
    original, backup = state_of(database), holdfast.backup()["backupId"]
    database.orders.delete_many({})
    for step in itertools.count(1):
        interrupted_restore(holdfast, f"kill:{step}", "--latest", "--overwrite", "--safety-backup", "skip")
        if database["holdfast_restore.journal"].find_one("commit"):
            break
    assert database.orders.count_documents({}) == 0
    assert "only a part of a restore" in holdfast.backup()["warnings"][0]
    shadow(holdfast, "mongorestore", "exit 1")
    holdfast.restore("--backup", backup, "--overwrite", code=1)
    assert (state_of(database), leftovers(database)) == (original, [])


@pytest.mark.parametrize("mode", ["kill", "fail"])
@pytest.mark.parametrize(
    ("owner", "stride"),
    [(True, 7), pytest.param(True, 1, marks=pytest.mark.soak), pytest.param(False, 1, marks=pytest.mark.soak)],
)
def test_an_overwrite_interrupted_at_any_step(holdfast, mongodb, mode, owner, stride):
    database = new_database(holdfast, mongodb, verify={"level": "restore"})
    database.orders.create_index("note")
    database.command("create", "few", viewOn="orders", pipeline=[{"$limit": 3}])
    database["system.js"].insert_one({"_id": "one"})
    if owner:
        log_in(holdfast, mongodb, {"role": "readWrite", "db": database.name})
    else:
        database.create_collection("readings", timeseries={"timeField": "at"}).insert_one({"at": LONG_AGO})
    holdfast.backup()

    def spoil():
        database.orders.delete_one({})
        database.newer.insert_one({})
        database["system.js"].insert_one({})

    sweep(holdfast, mode, lambda: state_of(database), spoil, stride=stride, whole_after_kill=False)
    assert leftovers(database) == []
