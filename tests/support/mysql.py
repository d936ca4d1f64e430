"""What the tests of MySQL and MariaDB share. They run on both families, and on several versions."""

import contextlib
import re
import shutil
import subprocess
import threading

from harness.processes import run, wait_for
from support.current import MySQL
from support.servers import ODD_PASSWORD
from support.specs import ref, unique

PASSWORD = "mysql-canary-2b"
# From the settings before its CREATE to those after it, which MariaDB's and MySQL's tools order differently.
STAGED_ROUTINE = re.compile(
    r"(?:^/\*!50003 (?:SET @saved|SET sql_mode +=  ?'|SET \w+ += [^@]|DROP \w+ IF EXISTS `_holdfast_).*\n)+"
    r"DELIMITER ;;\nCREATE .* `_holdfast_(?s:.*?)\nDELIMITER ;\n(?:/\*!50003 SET \w+ += @saved.*\n)+",
    re.MULTILINE,
)

SMALL = """
CREATE TABLE customers (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20), KEY by_name (name)) AUTO_INCREMENT = 70;
CREATE TABLE orders (id INT PRIMARY KEY, customer INT, total DOUBLE, CONSTRAINT buyer FOREIGN KEY (customer) REFERENCES customers (id));
INSERT INTO customers VALUES (1, 'Ada'), (2, 'Bo'); INSERT INTO orders VALUES (1, 1, 1.25), (2, 2, 7);
CREATE TRIGGER stamp BEFORE INSERT ON orders FOR EACH ROW SET NEW.total = 1;
CREATE VIEW totals AS SELECT SUM(total) AS total FROM orders; CREATE PROCEDURE tidy() DELETE FROM orders;
"""

# {db} is the database's own name, which people write into their programs.
EVERYTHING = r"""
CREATE TABLE kinds (id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY, ti TINYINT, si SMALLINT UNSIGNED, mi MEDIUMINT, de DECIMAL(65, 30),
    fl FLOAT, fd FLOAT(7, 2), db DOUBLE, bi BIT(64), da DATE, tm TIME(6), dt DATETIME(6), ts TIMESTAMP(6) NULL, ye YEAR, ch CHAR(4),
    la VARCHAR(9) CHARACTER SET latin1, wi VARCHAR(9) CHARACTER SET utf16, cb VARCHAR(9) COLLATE utf8mb4_bin DEFAULT 'it''s;', bn BINARY(3),
    vb VARBINARY(9), tb TINYBLOB, bl BLOB, mb MEDIUMBLOB, lb LONGBLOB, tt TINYTEXT, tx TEXT, mt MEDIUMTEXT, lt LONGTEXT, en ENUM('a', 'b,c'),
    se SET('x', 'y'), js JSON, ge GEOMETRY, po POINT, li LINESTRING, pg POLYGON, mp MULTIPOINT, gc GEOMETRYCOLLECTION,
    twice INT AS (ti * 2) VIRTUAL, thrice INT AS (ti * 3) STORED, hidden INT DEFAULT 5 INVISIBLE, drawn INT DEFAULT (1 + 2),
    UNIQUE KEY one (ch, si DESC), KEY prefix (tx(5)), FULLTEXT KEY words (mt), CONSTRAINT small CHECK (ti < 100), CHECK (mi <> 7)) COMMENT 'a; -- "table"';
SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO';
INSERT INTO kinds (id, ti, si, mi, de, fl, fd, db, bi, da, tm, dt, ts, ye, ch, la, wi, bn, vb, tb, bl, mb, lb, tt, tx, mt, lt, en, se, js, ge, po, li, pg, mp, gc, hidden) VALUES
    (0, -128, 65535, -5, 0.123456789012345678901234567890, 1.5, 12345.67, 0.1e0 + 0.2e0, ~0, '0000-00-00', '-838:59:58.5', '9999-12-31 23:59:59.999999',
     '2038-01-01 01:02:03.4', 2155, 'a ', 'é€', '🐬', x'00', x'5c27', '', x'00ff0a1a', 'a', 'b', '', '🐬\n\\! x\'); -- ', '/* */ DELIMITER ;;', '\0\r', 'b,c', 'x,y',
     JSON_OBJECT('a', 1.50, 'b', '\\"', 'c', NOW(), 'd', 0.1e0 + 0.7e0), POINT(1, 2), POINT(0.1, 2), ST_GeomFromText('LINESTRING(0 0, 1 1)'),
     ST_GeomFromText('POLYGON((0 0, 1 1, 1 0, 0 0))'), ST_GeomFromText('MULTIPOINT(0 0)'), ST_GeomFromText('GEOMETRYCOLLECTION(POINT(1 1))'), 6);
INSERT INTO kinds (id, en, db) VALUES (18446744073709551000, 'neither', -0e0);
SET sql_mode = DEFAULT;
CREATE TABLE places (at POINT NOT NULL, SPATIAL KEY (at));
CREATE TABLE parent (id INT PRIMARY KEY, boss INT, FOREIGN KEY (boss) REFERENCES parent (id));
CREATE TABLE `chi``ld ü` (id INT, parent INT, other INT, CONSTRAINT `to parent` FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE, FOREIGN KEY (other) REFERENCES parent (id));
INSERT INTO parent VALUES (1, NULL), (2, 1); INSERT INTO `chi``ld ü` VALUES (1, 2, 1), (1, 2, 1);
CREATE TABLE parts (id INT, y INT) PARTITION BY RANGE (y) SUBPARTITION BY HASH (id) SUBPARTITIONS 2 (PARTITION old VALUES LESS THAN (5), PARTITION rest VALUES LESS THAN MAXVALUE);
INSERT INTO parts VALUES (1, 1), (2, 9);
CREATE TABLE plain (i INT NOT NULL) ENGINE MyISAM; INSERT INTO plain VALUES (1);
CREATE TABLE merged (i INT NOT NULL) ENGINE MRG_MyISAM UNION (plain);
CREATE TABLE volatile (i INT) ENGINE MEMORY; INSERT INTO volatile VALUES (2);
CREATE TABLE sheet (i INT NOT NULL) ENGINE CSV; INSERT INTO sheet VALUES (3);
CREATE TABLE packed (i INT) ROW_FORMAT COMPRESSED; CREATE TABLE log (note TEXT);
CREATE FUNCTION double_it(x INT) RETURNS INT DETERMINISTIC COMMENT 'x;y' RETURN x * 2;
CREATE VIEW z_base AS SELECT parent.id, double_it(parent.id) AS twice FROM {db}.parent JOIN `chi``ld ü` c ON c.parent = parent.id;
CREATE SQL SECURITY INVOKER VIEW a_top AS WITH few AS (SELECT * FROM z_base) SELECT * FROM few;
CREATE ALGORITHM = MERGE VIEW checked AS SELECT * FROM parent WHERE id > 0 WITH CHECK OPTION;
CREATE VIEW slice AS SELECT * FROM parts PARTITION (old);
CREATE TRIGGER second BEFORE INSERT ON parent FOR EACH ROW INSERT INTO {db}.log VALUES ('second');
CREATE TRIGGER {db}.first BEFORE INSERT ON {db}.parent FOR EACH ROW PRECEDES second INSERT INTO log VALUES ('first');
CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01' COMMENT 'DO' DO DELETE FROM {db}.log;
CREATE EVENT once ON SCHEDULE AT '2037-01-01' ON COMPLETION PRESERVE DISABLE DO DO 1;
SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES';
DELIMITER //
CREATE PROCEDURE odd(IN a INT, OUT b TEXT) BEGIN
    -- it's a comment;
    SELECT CONCAT('\', ';;', COUNT(*)) INTO b FROM {db}."log"; /* and "another */
END//
DELIMITER ;
SET sql_mode = DEFAULT;
"""
MARIADB_ONLY = """
ALTER DATABASE COMMENT 'it''s \\\\ ours';
CREATE SEQUENCE numbers START 10 NOCACHE; CREATE TABLE numbered (i INT DEFAULT NEXTVAL(numbers), j INT DEFAULT (NEXTVAL(numbers) + 1), a INET6, u UUID, z TEXT COMPRESSED);
INSERT INTO numbered (a, u, z) VALUES ('::1', UUID(), REPEAT('z', 999));
CREATE TABLE crash_safe (i INT) ENGINE Aria; INSERT INTO crash_safe VALUES (4);
CREATE TABLE periods (s DATE, e DATE, b BLOB UNIQUE, PERIOD FOR p (s, e));
DELIMITER //
CREATE AGGREGATE FUNCTION total(x INT) RETURNS INT DETERMINISTIC BEGIN DECLARE s INT DEFAULT 0; DECLARE CONTINUE HANDLER FOR NOT FOUND RETURN s; LOOP FETCH GROUP NEXT ROW; SET s = s + x; END LOOP; END//
SET sql_mode = ORACLE//
CREATE PACKAGE tools AS FUNCTION one RETURN INT; END tools//
CREATE PACKAGE BODY tools AS FUNCTION one RETURN INT AS BEGIN RETURN 1; END; END tools//
DELIMITER ;
"""
MYSQL_ONLY = """
CREATE TABLE newer (v VECTOR(2), j JSON, i INT, g POINT SRID 4326, KEY ((i + 1)), KEY many ((CAST(j AS UNSIGNED ARRAY))), KEY unseen (i) INVISIBLE,
    CONSTRAINT lax CHECK (i > 5) NOT ENFORCED);
INSERT INTO newer VALUES (STRING_TO_VECTOR('[1.5, 2]'), '[1, 2]', 1, ST_GeomFromText('POINT(1 2)', 4326)); ANALYZE TABLE parts UPDATE HISTOGRAM ON y;
CREATE TABLE archived (i INT) ENGINE ARCHIVE; INSERT INTO archived VALUES (4); CREATE TABLE void (i INT) ENGINE BLACKHOLE;
"""


class Database:
    """A database of its own on a shared server, with an administrator and an owner who has rights on it alone."""

    def __init__(self, holdfast, server):
        self.holdfast, self.server, self.oracle = holdfast, server, isinstance(server, MySQL)
        self.name, self.admin, self.owner = unique("shop"), unique("admin"), unique("owner")
        server.sql(f"CREATE DATABASE {self.name} CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci")
        self.add_accounts(server)
        holdfast.secrets |= {"mysql": PASSWORD, "odd": ODD_PASSWORD}
        self.config = {
            "host": server.host,
            "port": server.port,
            "user": self.admin,
            "passwordSecretRef": ref("mysql"),
            "databases": [self.name],
        }
        holdfast.spec["source"] = {"mysql": self.config}
        self.foreign_leftovers = set()
        self.foreign_leftovers.update(self.leftovers())

    def add_accounts(self, server):
        server.sql(
            f"CREATE USER {self.admin} IDENTIFIED BY '{PASSWORD}', {self.owner} IDENTIFIED BY '{PASSWORD}'; SET GLOBAL log_bin_trust_function_creators = 1;"
            f"GRANT ALL ON *.* TO {self.admin} WITH GRANT OPTION; GRANT ALL ON {self.name}.* TO {self.owner}"
        )

    def user(self, *grants):
        name = unique("user")
        self.server.sql(
            f"CREATE USER {name} IDENTIFIED BY '{PASSWORD}';"
            + "".join(f"GRANT {grant} TO {name};" for grant in grants),
            self.name,
        )
        return name

    def login(self, role):
        self.config["user"] = getattr(self, role)

    def client(self, user):
        program = "mysql" if self.oracle else "mariadb"
        options = ["--no-defaults", "-NB", "--comments", "--default-character-set=utf8mb4", "--unbuffered"]
        return [
            program,
            *options,
            f"-h{self.server.host}",
            f"-P{self.server.port}",
            f"-u{user}",
            f"-p{PASSWORD}",
            self.name,
        ]

    def sql(self, script, user=None):
        """As root, or as another user."""
        script = script.replace("{db}", self.name)
        return run(*self.client(user), stdin=script).strip() if user else self.server.sql(script, self.name)

    def fill_with_everything(self):
        self.sql(EVERYTHING + (MYSQL_ONLY if self.oracle else MARIADB_ONLY), self.owner)

    def install(self, plugin):
        """Says whether the server has the plugin. Debian 12's mariadb-server-core has none."""
        try:
            self.sql(f"INSTALL SONAME '{plugin}'")
        except RuntimeError:
            return False
        return True

    @property
    def tool(self):
        return "mysqldump" if self.oracle else "mariadb-dump"

    def stock_dump(self, *options, name=None, server=None):
        login = [
            "--no-defaults",
            f"--socket={(server or self.server).directory}/socket",
            "-uroot",
            "--default-character-set=utf8mb4",
        ]
        gtids = ["--set-gtid-purged=OFF"] if self.oracle else []
        return run(
            self.tool,
            *login,
            *gtids,
            "--routines",
            "--events",
            "--hex-blob",
            "--single-transaction",
            *options,
            name or self.name,
        )

    def state(self, name=None, server=None):
        """The stock tool's dump, without the database's name and what a restore may leave until the next."""
        server, name = server or self.server, name or self.name
        tables = server.sql("SHOW TABLES", name).splitlines()
        ignored = [f"--ignore-table={name}.{table}" for table in tables if table.startswith("_holdfast_")]
        text = self.stock_dump(
            "--skip-comments", "--skip-extended-insert", "--databases", "--force", *ignored, name=name, server=server
        )
        text = STAGED_ROUTINE.sub("", text)  # the tool has no option that leaves a routine out
        # After a round trip, MySQL prints a column's character set beside its collation.
        text = re.sub(r" CHARACTER SET utf8mb4(?= COLLATE)", "", text)
        text = text.replace('": 1.50,', '": 1.5,')  # and it reads a DECIMAL in JSON back as a DOUBLE
        text = text.replace(",-0,", ",0,")
        return re.sub(r" +", " ", re.sub(f"`?{name}`?", "DB", text)).splitlines()

    def leftovers(self):
        names = self.server.sql(
            "SELECT schema_name FROM information_schema.schemata; SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE();"
            "SELECT CONCAT(routine_schema, '.', routine_name) FROM information_schema.routines;"
            "SELECT CONCAT(event_schema, '.', event_name) FROM information_schema.events;"
            "SELECT constraint_name FROM information_schema.table_constraints WHERE table_schema = DATABASE()",
            self.name,
        )
        return [name for name in names.splitlines() if "holdfast" in name and name not in self.foreign_leftovers]

    def settle(self):
        """Waits for the sessions of a killed runner to end."""
        sessions = f"SELECT COUNT(*) FROM information_schema.processlist WHERE user IN ('{self.admin}', '{self.owner}')"
        wait_for(lambda: self.server.sql(sessions) == "0", "the sessions to end")

    def shadow(self, program, script):
        """Puts a shell script in front of a program, which it knows as $real."""
        wrapper = self.holdfast.directory / "bin" / program
        wrapper.parent.mkdir(exist_ok=True)
        wrapper.write_text(
            f'#!/bin/bash\nreal={shutil.which(program)}\n[ "$1" = --version ] && exec $real "$@"\n{script}\n'
        )
        wrapper.chmod(0o755)
        self.holdfast.environment["PATH"] = f"{wrapper.parent}:{self.holdfast.environment['PATH']}"
        return wrapper

    def back_up_text(self, text):
        """Makes a backup of this dump, with no notes in it, as the released version would."""
        (path := self.holdfast.directory / "dump.sql").write_text(f"{text}\n-- Dump completed\n")
        # The notes go after a dump's heading, and the last ones there count.
        wrapper = self.shadow(self.tool, f"echo; echo '-- Holdfast: none'; cat {path}")
        self.holdfast.backup()
        wrapper.unlink()

    @contextlib.contextmanager
    def session(self, script):
        """A session of the owner, which has run `script`."""
        with subprocess.Popen(
            self.client(self.owner), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as client:
            client.stdin.write(f"{script}; SELECT 'ready';\n")
            client.stdin.flush()
            assert "ready\n" in iter(client.stdout.readline, "")
            yield client

    @contextlib.contextmanager
    def busy(self, script):
        """Runs `script` over and over meanwhile."""
        stop = threading.Event()
        with self.session(script) as client:

            def loop():
                while not stop.wait(0.01):
                    client.stdin.write(f"{script}; SELECT 1;\n")
                    client.stdin.flush()
                    client.stdout.readline()

            thread = threading.Thread(target=loop)
            thread.start()
            try:
                yield
            finally:
                stop.set()
                thread.join()
            assert client.poll() is None


def warnings_of(result):
    return "\n".join(result.get("warnings", []))
