"""Each source with awkward data in it, for the conformance suite and the cluster.

A subject has `spec` and `secrets` to add to a schedule. `state()` is what a restore must bring back, and `spoil()`
changes it. `copy_state(name)` exists where a restore under a new name does.
"""

import datetime
import hashlib
import os
import sqlite3
from contextlib import closing

import bson

from support import servarr
from support.servers import ODD_PASSWORD
from support.specs import postgres_source, ref, unique

ALL_LEVELS = ("checksum", "readback", "restore")
LOGIN = {"user": "backup", "passwordSecretRef": ref("odd")}


class Subject:
    levels = ALL_LEVELS
    secrets = (("odd", ODD_PASSWORD),)
    login_secret = "odd"  # the one to spoil for a failed login, if there is any
    rows = None  # what a trial restore must count


class PostgresSubject(Subject):
    login_secret = "password"
    rows = 1203

    def __init__(self, server, **options):
        self.server, self.name = server, server.create(unique("sh op's "), orders=1000)
        server.sql(
            r"""CREATE TABLE "Odd ""name" (t text, b bytea, j jsonb);
            INSERT INTO "Odd ""name" VALUES (E'🐘\n\\.\nCOMMIT;', '\x00ff0a', '{"a": null}'), (NULL, NULL, NULL), ('', '', '1');
            CREATE FUNCTION twice(int) RETURNS int LANGUAGE sql AS 'SELECT $1 * 2';
            CREATE VIEW doubled AS SELECT twice(id) FROM customers;""",
            self.name,
        )
        self.spec = {"source": postgres_source(server, self.name, **options)}

    def state(self):
        return self.copy_state(self.name)

    def copy_state(self, name):
        return self.server.fingerprint(name)

    def spoil(self):
        self.server.sql("DELETE FROM orders WHERE id < 9; CREATE TABLE newer (id int REFERENCES orders)", self.name)


class MariaDBSubject(Subject):
    rows = 1003

    def __init__(self, server):
        self.server, self.name = server, unique("-sh op`ü")  # mariadb-dump itself fails on an apostrophe
        server.sql(f"CREATE DATABASE `{self.name.replace('`', '``')}` CHARACTER SET utf8mb4 COLLATE utf8mb4_bin")
        server.sql(
            r"""CREATE TABLE orders (id INT PRIMARY KEY, note TEXT);
            INSERT INTO orders WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000) SELECT i, SHA2(i, 224) FROM n;
            CREATE TABLE `odd ``name` (t TEXT, b BLOB, f BIT(3));
            INSERT INTO `odd ``name` VALUES ('🐬\n\\! touch pwned', x'00ff0a1a5c', 5), (NULL, NULL, NULL), ('', '', 0);
            CREATE FUNCTION twice(x INT) RETURNS INT DETERMINISTIC RETURN x * 2;
            CREATE PROCEDURE nothing() SELECT 1; CREATE VIEW doubled AS SELECT twice(id) AS id FROM orders;
            CREATE TRIGGER stamp BEFORE INSERT ON orders FOR EACH ROW SET NEW.note = 'triggered';
            CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY DO DELETE FROM orders WHERE id < 0;""",
            self.name,
        )
        self.spec = {"source": {"mysql": {"host": server.host, "port": server.port, **LOGIN, "databases": [self.name]}}}

    def state(self):
        return self.copy_state(self.name)

    def copy_state(self, name):
        objects = [("tables", "table"), ("routines", "routine"), ("triggers", "trigger"), ("events", "event")]
        listing = "".join(
            f"SELECT {kind}_name FROM information_schema.{table} WHERE {kind}_schema = DATABASE() ORDER BY 1;"
            for table, kind in objects
        )
        data = "SELECT @@collation_database; SELECT * FROM orders; SELECT HEX(t), HEX(b), f + 0 FROM `odd ``name`; SELECT SUM(id) FROM doubled;"
        return self.server.sql(listing + data, name)

    def spoil(self):
        self.server.sql("DELETE FROM orders WHERE id < 9; CREATE TABLE newer (id INT); DROP EVENT nightly", self.name)


class MongoDBSubject(Subject):
    login_secret = "uri"
    rows = 1001

    def __init__(self, server):
        self.server, self.name = server, unique("shop-ü")
        database = server.client[self.name]
        database.orders.insert_many({"_id": index, "note": "🍃" * (index % 7)} for index in range(1000))
        odd = {
            "b": b"\x00\xff",
            "n": None,
            "d": bson.Decimal128("1.10"),
            "t": datetime.datetime(2026, 1, 1),
            "a": [{"x.y": 1}],
        }
        database["odd name.*"].insert_one(odd)
        database.orders.create_index("note")
        database.command("create", "few", viewOn="orders", pipeline=[{"$limit": 3}])
        self.secrets = {"uri": server.uri + "\n"}
        self.spec = {"source": {"mongodb": {"uriSecretRef": ref("uri"), "databases": [self.name]}}}

    def state(self):
        return self.copy_state(self.name)

    def copy_state(self, name):
        database = self.server.client[name]
        names = [each for each in database.list_collection_names() if not each.startswith("system.")]
        return {each: list(database[each].find().sort("_id")) for each in names}, sorted(
            database.orders.index_information()
        )

    def spoil(self):
        self.server.client[self.name].orders.delete_many({"_id": {"$lt": 9}})
        self.server.client[self.name].newer.insert_one({})


class RedisSubject(Subject):
    rows = 1003

    def __init__(self, server, directory):
        self.server, self.file = server, directory / "dump.rdb"
        commands = 'flushall\ndebug populate 1000\nset "bin\\x00\\r\\n" "\\xff🔑"\nhset h a ""\nselect 3\nzadd z 1 a\nexpire z 99999\nsave\n'
        server.ask(stdin=commands)
        self.file.write_bytes((server.directory / "dump.rdb").read_bytes())
        self.spec = {
            "source": {
                "redis": {"host": server.host, "port": server.port, **LOGIN, "restoreTo": {"path": str(self.file)}}
            }
        }

    def state(self):
        with type(self.server)(snapshot=self.file) as restarted:
            return restarted.digest()

    def spoil(self):
        self.server.ask(stdin="del h\nsave\n")
        self.file.write_bytes((self.server.directory / "dump.rdb").read_bytes())


class SqliteSubject(Subject):
    login_secret = None
    rows = 1002

    def __init__(self, directory, name="app ?#%.db"):
        self.path = directory / name
        # Kept open, so that the data is in the -wal file alone.
        self.connection = sqlite3.connect(self.path, isolation_level=None)
        self.connection.executescript(
            """PRAGMA journal_mode = WAL; CREATE TABLE orders (id INTEGER PRIMARY KEY, note TEXT); CREATE INDEX notes ON orders (note);
            WITH RECURSIVE n(i) AS (VALUES (1) UNION SELECT i + 1 FROM n WHERE i < 1000) INSERT INTO orders SELECT i, '🪶' || i FROM n;
            CREATE TABLE "odd ""name" (b BLOB); INSERT INTO "odd ""name" VALUES (x'00ff'), (NULL);
            CREATE VIEW few AS SELECT * FROM orders LIMIT 3; CREATE TRIGGER t AFTER DELETE ON orders BEGIN SELECT 1; END;"""
        )
        self.spec = {"source": {"sqlite": {"path": str(self.path)}}}

    def state(self):
        return list(self.connection.iterdump())

    def copy_state(self, name):
        with closing(sqlite3.connect(self.path.with_name(name))) as copy:
            return list(copy.iterdump())

    def spoil(self):
        self.connection.executescript("DELETE FROM orders WHERE id < 9; CREATE TABLE newer (id)")


def tree_state(root):
    def describe(path):
        status = path.lstat()
        content = (
            os.readlink(path)
            if path.is_symlink()
            else hashlib.sha256(path.read_bytes()).hexdigest()
            if path.is_file()
            else None
        )
        return status.st_mode, status.st_uid, status.st_gid, status.st_mtime_ns, content and status.st_nlink, content

    return {str(path.relative_to(root)): describe(path) for path in root.rglob("*")}


class FilesSubject(Subject):
    levels = ALL_LEVELS[:2]
    login_secret = None

    def __init__(self, root, owner=4321):
        self.root = root
        deep = root / ("d" * 200) / "ü ☃"
        deep.mkdir(parents=True)
        (root / "empty").mkdir(mode=0o750)
        for name, content in {
            "plain": b"text",
            "-dash\nline": b"\0\xff",
            os.fsdecode(b"latin\xe9"): b"x",
            "zero": b"",
        }.items():
            (deep / name).write_bytes(content)
        (deep / "plain").chmod(0o4751)
        os.link(deep / "plain", root / "hard")
        (root / "soft").symlink_to("/nowhere/at/all")
        os.mkfifo(root / "pipe")
        with (root / "sparse").open("wb") as sparse:
            sparse.seek(20 << 20)
            sparse.write(b"middle")
            sparse.truncate(40 << 20)
        for path in root.rglob("*"):
            if os.geteuid() == 0 and not path.lstat().st_mode & 0o4000:
                os.chown(path, owner, owner, follow_symlinks=False)
            os.utime(path, ns=(0, 1_500_000_000_123_456_789), follow_symlinks=False)
        self.spec = {"source": None, "files": [{"name": "uploads", "path": str(root)}]}

    def state(self):
        return tree_state(self.root)

    def spoil(self):
        (self.root / "hard").write_text("changed")
        (self.root / "sparse").unlink()


class ServarrSubject(Subject):
    login_secret = "api"

    def __init__(self, mock, postgres=None):
        self.mock, self.postgres = mock, postgres
        self.databases = (
            [postgres.create(f"{mock.app}-{part}", orders=10) for part in ("main", "log")] if postgres else []
        )
        self.rows = 420 if postgres else 2
        self.secrets = {"odd": ODD_PASSWORD, "api": servarr.API_KEY}
        self.spec = {
            "source": {
                "servarr": {
                    "app": mock.app,
                    "url": mock.url,
                    "apiKeySecretRef": ref("api"),
                    "user": "admin",
                    "passwordSecretRef": ref("odd"),
                }
            }
        }

    def state(self):
        return (
            dict(self.mock.files),
            list(self.mock.backups),
            [self.postgres.fingerprint(name) for name in self.databases],
        )

    def spoil(self):
        self.mock.files["INFO"] = b"newer"
        for name in self.databases:
            self.postgres.sql("DELETE FROM orders; CREATE TABLE newer ()", name)


class CommandSubject(Subject):
    levels = ALL_LEVELS[:2]
    login_secret = None

    def __init__(self, directory):
        self.path = directory / "$(odd) 'name'"
        self.path.write_bytes(bytes(range(256)) * 2000)
        self.spec = {"source": {"command": {"argv": ["cat", str(self.path)], "restoreArgv": ["dd", f"of={self.path}"]}}}

    def state(self):
        return self.path.read_bytes()

    def spoil(self):
        self.path.write_text("changed")
