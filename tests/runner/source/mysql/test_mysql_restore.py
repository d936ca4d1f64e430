"""Restores into MySQL and MariaDB. tests/current runs these on the current servers."""

import hashlib
import signal
import subprocess

import pytest

from harness.processes import wait_for
from support.mysql import SMALL, warnings_of
from support.specs import unique
from support.sweep import sweep

ROLES = ["admin", "owner"]
QUICKLY = ("--latest", "--overwrite", "--safety-backup", "skip")
SPOIL = "DELETE FROM orders WHERE id = 1; DROP TRIGGER IF EXISTS stamp; CREATE TABLE newer (i INT); CREATE OR REPLACE VIEW totals AS SELECT 1; DROP PROCEDURE tidy"


@pytest.mark.parametrize("role", ROLES)
def test_a_database_with_everything_comes_back(holdfast, mysql, role):
    mysql.fill_with_everything()
    reader = mysql.user(
        "SELECT (id), UPDATE (boss) ON parent",
        "INSERT ON log",
        "EXECUTE ON FUNCTION double_it",
        f"SHOW VIEW ON {mysql.name}.*",
    )
    grants = sorted(mysql.sql(f"SHOW GRANTS FOR {reader}").splitlines())
    original = mysql.state()
    mysql.login(role)
    holdfast.spec["verify"] = {
        "level": "restore",
        "checks": [{"name": "view", "sql": "SELECT SUM(twice) = 8 FROM a_top"}],
    }
    result = holdfast.backup()
    assert (result["verification"]["result"], result["verification"].get("notCompared"), warnings_of(result)) == (
        "Passed",
        None,
        "",
    )

    # Over itself, unchanged and then with names that have changed their kind.
    assert holdfast.restore(*QUICKLY)["artifacts"][0]["comparison"] == "Matched"
    assert mysql.state() == original
    mysql.sql(
        """DROP VIEW a_top, z_base; CREATE TABLE z_base (i INT); DROP TABLE packed; CREATE VIEW packed AS SELECT 1; DELETE FROM kinds; DROP TRIGGER first;
        DROP PROCEDURE odd; CREATE PROCEDURE newer() DO 1; ALTER EVENT nightly DISABLE; ALTER DATABASE COLLATE latin1_bin""",
        mysql.owner,
    )
    spoiled = mysql.state()
    undo = holdfast.restore("--latest", "--overwrite")["safetyBackupId"]
    assert (mysql.state(), mysql.leftovers()) == (original, [])
    holdfast.restore("--backup", undo, "--overwrite", "--safety-backup", "skip")
    assert [line for line in mysql.state() if "ALTER DATABASE" not in line] == [
        line for line in spoiled if "ALTER DATABASE" not in line
    ]
    holdfast.restore(*QUICKLY)

    copy = unique("copy")
    mysql.server.sql(f"GRANT ALL ON {copy}.* TO {mysql.owner}")
    assert "nightly" in warnings_of(holdfast.restore("--latest", "--database", copy))
    mysql.server.sql(f"ALTER DEFINER = {mysql.owner} EVENT nightly ENABLE", copy)
    assert [line.replace("DB.", "") for line in mysql.state(copy)] == [line.replace("DB.", "") for line in original]
    assert (
        mysql.server.sql("INSERT INTO parent VALUES (3, 1); SELECT * FROM log; SELECT COUNT(*) FROM merged", copy)
        == "first\nsecond\n1"
    )
    assert mysql.state() == original
    assert sorted(mysql.sql(f"SHOW GRANTS FOR {reader}").splitlines()) == grants

    with type(mysql.server)(mysql.server.host) as new:
        mysql.add_accounts(new)
        new.sql(f"CREATE USER {reader}")
        holdfast.restore("--latest", "--port", new.port)
        assert mysql.state(server=new) == original
        if role == "admin":
            assert sorted(new.sql(f"SHOW GRANTS FOR {reader}").splitlines())[:2] == grants[:2]
            assert len(new.sql(f"SHOW GRANTS FOR {reader}").splitlines()) == len(grants)


def run_sweep(holdfast, mysql, role, mode, stride):
    mysql.sql(SMALL, mysql.owner)
    mysql.login(role)
    holdfast.backup()
    sweep(
        holdfast,
        mode,
        mysql.state,
        lambda: mysql.sql(SPOIL, mysql.owner),
        "--safety-backup",
        "skip",
        stride=stride,
        settled=mysql.settle,
    )
    assert mysql.leftovers() == []


@pytest.mark.parametrize(("role", "mode"), [("admin", "kill"), ("owner", "fail")])
def test_an_overwrite_interrupted_at_some_steps(holdfast, mysql, role, mode):
    run_sweep(holdfast, mysql, role, mode, stride=4)


@pytest.mark.soak
@pytest.mark.parametrize("mode", ["kill", "fail"])
@pytest.mark.parametrize("role", ROLES)
def test_an_overwrite_interrupted_at_every_step(holdfast, mysql, role, mode):
    run_sweep(holdfast, mysql, role, mode, stride=1)


def cut_the_last_script(mysql, before, then):
    """The client gets the script that exchanges the tables only up to a pattern."""
    return mysql.shadow(
        "mysql" if mysql.oracle else "mariadb",
        f"""if [ -f /dev/stdin ] && grep -q '^RENAME TABLE$' /dev/stdin; then sed '/{before}/,$d' /dev/stdin | $real "$@"; {then}; fi; exec $real "$@" """,
    )


@pytest.mark.parametrize("role", ROLES)
def test_the_next_restore_finishes_what_died_after_the_exchange(holdfast, mysql, role):
    mysql.sql(SMALL, mysql.owner)
    mysql.login(role)
    original = mysql.state()
    holdfast.backup()
    mysql.sql(SPOIL, mysql.owner)
    wrapper = cut_the_last_script(mysql, "^DROP trigger", "kill -KILL $PPID; exit")
    argv = holdfast.argv("restore", "--identity", holdfast.key, *QUICKLY)
    assert subprocess.run(argv, env=holdfast.environment, capture_output=True).returncode == -signal.SIGKILL
    wrapper.unlink()
    assert mysql.leftovers()
    assert mysql.state() != original
    assert holdfast.backup()["phase"] == "Succeeded"
    # Its safety backup shows the target as it was once the first restore had been finished.
    undo = holdfast.restore("--latest", "--overwrite")["safetyBackupId"]
    holdfast.restore("--backup", undo, "--overwrite", "--safety-backup", "skip")
    assert (mysql.state(), mysql.leftovers()) == (original, [])


def test_a_lost_connection_after_the_exchange_is_made_good(holdfast, mysql):
    mysql.sql(SMALL)
    original = mysql.state()
    holdfast.backup()
    mysql.sql(SPOIL)
    cut_the_last_script(mysql, "^DROP trigger", "exit 1")
    holdfast.restore(*QUICKLY)
    assert (mysql.state(), mysql.leftovers()) == (original, [])


def test_an_administrator_does_not_run_a_script_that_the_owner_planted(holdfast, mysql):
    mysql.sql(SMALL)
    holdfast.backup()
    script = f"CREATE DATABASE {(planted := unique('planted'))};"
    digest = hashlib.sha256(hashlib.sha256(script.encode()).hexdigest().encode()).hexdigest()
    mysql.sql(
        f"CREATE TABLE _holdfast_restore_due AS SELECT 1 AS position, '{script}' AS script; CREATE VIEW _holdfast_restore_seal AS SELECT '{digest}' AS digest",
        mysql.owner,
    )
    assert "another user" in warnings_of(holdfast.restore(*QUICKLY))
    assert planted not in mysql.sql("SHOW DATABASES")
    assert mysql.leftovers() == []


def test_a_target_in_use_stays_as_it_was(holdfast, mysql):
    mysql.sql(SMALL)
    original = mysql.state()
    holdfast.backup()
    mysql.sql(SPOIL)
    spoiled = mysql.state()
    mysql.config["connectTimeout"] = "1s"
    with mysql.session("BEGIN; SELECT * FROM orders"):
        assert holdfast.restore(*QUICKLY, code=1)["reason"] == "TargetInUse"
        assert (mysql.state(), mysql.leftovers()) == (spoiled, [])
        mysql.config["connectTimeout"] = "5m"
        waiting = holdfast.start("restore", "--identity", holdfast.key, *QUICKLY)
        wait_for(lambda: "RENAME" in mysql.sql("SHOW PROCESSLIST"), "the exchange to wait")
    waiting.communicate()
    assert (waiting.returncode, mysql.state()) == (0, original)


def test_a_client_that_gives_up_leaves_no_new_database(holdfast, mysql):
    mysql.sql(SMALL, mysql.owner)
    holdfast.backup()
    copy = unique("copy")
    mysql.sql(f"GRANT ALL ON {copy}.* TO {mysql.owner}")
    wrapper = mysql.shadow("mysql" if mysql.oracle else "mariadb", '[ -p /dev/stdin ] && exit 1; exec $real "$@"')
    for role in ROLES:
        mysql.login(role)
        assert holdfast.restore("--latest", "--database", copy, code=1)["reason"] == "RestoreFailed"
        assert (copy in mysql.sql("SHOW DATABASES"), mysql.leftovers()) == (False, [])
    wrapper.unlink()
    holdfast.restore("--latest", "--database", copy)
    assert mysql.state(copy) == mysql.state()


def test_values_larger_than_half_a_packet(holdfast, mysql):
    mysql.sql(
        r"""SET GLOBAL max_allowed_packet = 16777216; CREATE TABLE files (id INT, b LONGBLOB, t LONGTEXT, l LONGTEXT CHARACTER SET latin1, j JSON);
        INSERT INTO files VALUES (1, 'a', 'b', 'c', '1'), (2, REPEAT(x'00ff27', 3145728), REPEAT('🐬''\\\n', 1200000), REPEAT('é', 300000), JSON_ARRAY(REPEAT('ü', 200000))), (3, '', NULL, '', NULL)"""
    )
    digests = "SELECT id, SHA2(b, 256), SHA2(t, 256), SHA2(l, 256), SHA2(j, 256) FROM files"
    original = mysql.sql(digests)
    holdfast.backup()
    mysql.sql("DELETE FROM files WHERE id > 1; SET GLOBAL max_allowed_packet = 8388608")
    try:
        refused = holdfast.restore(*QUICKLY, "--dry-run", code=1)
    finally:
        mysql.sql("SET GLOBAL max_allowed_packet = 16777216")
    assert "table files has a value of 9" in refused["message"]
    mysql.login("owner")
    holdfast.restore(*QUICKLY)
    assert mysql.sql(digests) == original


def test_definers_are_kept_where_the_login_may(holdfast, mysql):
    other = mysql.user(f"ALL ON {mysql.name}.*")
    mysql.sql(
        SMALL
        + "CREATE FUNCTION unit() RETURNS INT DETERMINISTIC RETURN 1; CREATE VIEW top AS SELECT unit() FROM totals",
        other,
    )
    holdfast.backup()
    definers = "SELECT definer FROM information_schema.triggers WHERE trigger_schema = DATABASE(); SELECT DISTINCT definer FROM information_schema.views WHERE table_schema = DATABASE()"
    mysql.login("owner")
    refused = holdfast.restore(*QUICKLY, "--ownership", "keep", code=1)
    assert f"ON *.* TO `{mysql.owner}`@`%`" in refused["hint"]
    assert "becomes the definer of trigger stamp" in warnings_of(holdfast.restore(*QUICKLY))
    assert mysql.sql(definers).split() == [f"{mysql.owner}@%", f"{other}@%"]
    mysql.login("admin")
    holdfast.restore(*QUICKLY, "--ownership", "skip")
    assert mysql.sql(definers).split() == [f"{mysql.admin}@%"] * 2
    mysql.sql(f"DROP VIEW top, totals; DROP FUNCTION unit; DROP PROCEDURE tidy; DROP TRIGGER stamp; DROP USER {other}")
    assert other in warnings_of(holdfast.restore(*QUICKLY))
    mysql.sql(f"CREATE USER {other}; GRANT ALL ON {mysql.name}.* TO {other}")
    assert mysql.sql(f"{definers}; SELECT * FROM top").split() == [f"{other}@%", f"{other}@%", "1"]


def test_a_grant_on_a_replaced_routine_stays_and_a_revoked_one_stays_away(holdfast, mysql):
    mysql.sql(SMALL)
    reader = mysql.user("EXECUTE ON PROCEDURE tidy", "SELECT ON orders", "DELETE ON customers")
    holdfast.backup()
    mysql.sql(f"ALTER PROCEDURE tidy COMMENT 'changed'; REVOKE DELETE ON customers FROM {reader}")
    grants = mysql.sql(f"SHOW GRANTS FOR {reader}")
    holdfast.restore(*QUICKLY)
    assert "changed" not in mysql.sql("SHOW CREATE PROCEDURE tidy")
    assert mysql.sql(f"SHOW GRANTS FOR {reader}") == grants
    mysql.sql(f"DROP USER {reader}; DROP DATABASE {mysql.name}")
    assert reader in warnings_of(holdfast.restore("--latest"))
    assert reader not in mysql.sql("SELECT user FROM mysql.user")


def test_the_hint_names_the_grant_that_is_enough(holdfast, mysql):
    mysql.sql(SMALL, mysql.owner)
    holdfast.backup()
    mysql.sql(SPOIL, mysql.owner)
    mysql.config["user"] = mysql.user(f"SELECT ON {mysql.name}.*")
    refused = holdfast.restore(*QUICKLY, code=1)
    assert refused["reason"] == "PermissionDenied"
    mysql.sql(refused["hint"].removeprefix("Run: ").split(". Or")[0])
    holdfast.restore(*QUICKLY)
    assert mysql.sql("SELECT COUNT(*) FROM orders; SHOW TABLES").split() == ["2", "customers", "orders", "totals"]


@pytest.mark.parametrize("role", ROLES)
def test_what_was_left_out_is_kept_and_foreign_keys_follow(holdfast, mysql, role):
    outside = unique("outside")
    mysql.sql(
        SMALL
        + """CREATE TABLE sessions (customer INT, FOREIGN KEY (customer) REFERENCES customers (id)); INSERT INTO sessions VALUES (1);
        CREATE TRIGGER touch BEFORE INSERT ON sessions FOR EACH ROW DO 1; CREATE VIEW active AS SELECT * FROM sessions""",
        mysql.owner,
    )
    mysql.sql(
        f"CREATE DATABASE {outside}; CREATE TABLE {outside}.notes (id INT, FOREIGN KEY (id) REFERENCES {mysql.name}.orders (id))"
    )
    mysql.config["extraArgs"] = ["--ignore-table", f"{mysql.name}.sessions", "--skip-routines"]
    mysql.login(role)
    original = mysql.state(), mysql.state(outside)
    holdfast.backup()
    del mysql.config["extraArgs"]  # the backup itself says what it left out
    mysql.sql("DELETE FROM orders")
    (plan,) = holdfast.restore(*QUICKLY)["plan"]
    assert {"table sessions", "trigger touch", "procedure tidy"} <= {line.split(",")[0] for line in plan["kept"]}
    assert (mysql.state(), mysql.state(outside)) == original
    mysql.sql(f"INSERT INTO {outside}.notes VALUES (2); INSERT INTO sessions VALUES (2)")
    with pytest.raises(RuntimeError, match="foreign key constraint fails"):
        mysql.sql(f"INSERT INTO {outside}.notes VALUES (3)")


def test_what_cannot_be_kept_is_refused_by_name(holdfast, mysql):
    mysql.sql(SMALL)
    original = mysql.state()
    for arguments, named in (["--where=id = 1"], "table orders"), (["--skip-triggers"], "trigger stamp"):
        mysql.config["extraArgs"] = arguments
        holdfast.backup()
        refused = holdfast.restore(*QUICKLY, code=1)
        assert (refused["reason"], named in refused["message"]) == ("CannotKeep", True)
    mysql.config["extraArgs"] = ["-d"]
    holdfast.backup()
    holdfast.restore(*QUICKLY)
    assert mysql.state() == original
    outside = unique("outside")
    mysql.sql(
        f"CREATE TABLE newer (i INT PRIMARY KEY); CREATE DATABASE {outside}; CREATE TABLE {outside}.t (i INT, FOREIGN KEY (i) REFERENCES {mysql.name}.newer (i))"
    )
    assert f"{outside}.t has a foreign key to table newer" in holdfast.restore(*QUICKLY, code=1)["message"]


def test_a_copy_does_not_act_on_the_original(holdfast, mysql):
    mysql.sql(
        """ALTER DATABASE CHARACTER SET latin1; CREATE TABLE t (i INT); CREATE TABLE {db} (i INT, t INT); INSERT INTO t VALUES (1); INSERT INTO {db} VALUES (1, 1);
        CREATE PROCEDURE older(a TEXT) DELETE FROM {db}.t; ALTER DATABASE CHARACTER SET utf8mb4;
        CREATE PROCEDURE same_name() UPDATE {db}.{db} SET {db}.t = 5 WHERE {db}.i = 1;
        CREATE PROCEDURE dynamic() PREPARE s FROM 'DELETE FROM {db}.t';
        CREATE TRIGGER {db}.fire AFTER INSERT ON {db}.t FOR EACH ROW INSERT INTO `{db}` . `{db}` VALUES (2, 2);
        CREATE EVENT tidy ON SCHEDULE EVERY 1 SECOND STARTS '2037-01-01' DO DELETE FROM {db}.t"""
    )
    holdfast.backup()
    mysql.sql("DROP TRIGGER fire; ALTER DATABASE COLLATE utf8mb4_bin")
    original = mysql.state()
    warnings = warnings_of(holdfast.restore("--latest", "--database", copy := unique("copy")))
    assert "procedure dynamic" in warnings
    assert mysql.server.sql(
        f"CALL older(''); CALL same_name(); INSERT INTO t VALUES (9); SELECT * FROM t; SELECT * FROM {mysql.name}", copy
    ).split() == list("91522")
    assert mysql.server.sql(
        "SELECT status, event_definition FROM information_schema.events WHERE event_schema = DATABASE();"
        "SELECT character_set_name FROM information_schema.parameters WHERE specific_schema = DATABASE(); SELECT @@character_set_database",
        copy,
    ).split() == ["DISABLED", "DELETE", "FROM", f"`{copy}`.t", "latin1", "utf8mb4"]
    assert mysql.state() == original


def test_a_view_that_cannot_be_made_need_not_keep_the_rows_away(holdfast, mysql):
    outside = unique("outside")
    mysql.sql(
        SMALL
        + f"CREATE DATABASE {outside}; CREATE TABLE {outside}.t (i INT); CREATE VIEW far AS SELECT i FROM {outside}.t, orders"
    )
    holdfast.spec["verify"] = {"level": "restore"}
    verification = holdfast.backup()["verification"]
    assert (verification["result"], "view far" in verification["message"]) == ("Inconclusive", True)
    mysql.sql(f"DROP DATABASE {outside}; DROP VIEW far; DELETE FROM orders")
    assert "view far cannot be created" in holdfast.restore(*QUICKLY, code=1)["message"]
    assert mysql.sql("SELECT COUNT(*) FROM orders") == "0"
    assert "view far" in warnings_of(holdfast.restore(*QUICKLY, "--accept-differences"))
    assert mysql.sql("SELECT COUNT(*) FROM orders") == "2"


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--databases", "--add-drop-database", "--complete-insert", "--no-autocommit"],
        ["--compatible=ansi", "--replace", "--skip-extended-insert"],
    ],
    ids=["plain", "databases", "ansi"],
)
def test_a_stock_dump_restores_under_another_name(holdfast, mysql, options):
    mysql.sql(SMALL)
    original = mysql.state()
    mysql.back_up_text(mysql.stock_dump(*options))
    mysql.sql("DELETE FROM orders")
    spoiled = mysql.state()
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert mysql.state() == spoiled
    assert [line for line in mysql.state(copy) if line.startswith("INSERT")] == [
        line for line in original if line.startswith("INSERT")
    ]
    assert mysql.server.sql("SELECT * FROM totals", copy) == "8.25"


def test_nothing_outside_the_target_changes_whatever_the_dump_says(holdfast, mysql):
    outside, name = unique("outside"), mysql.name
    mysql.sql(f"CREATE DATABASE {outside}; CREATE TABLE {outside}.t (i INT)")
    world = f"SELECT @@global.max_connections; SELECT * FROM {outside}.t; SHOW CREATE DATABASE {outside}; SELECT COUNT(*) FROM mysql.user"
    before = mysql.sql(world)
    table = "CREATE TABLE t (i INT, j TEXT);"
    mysql.back_up_text(
        f"""SET GLOBAL max_connections = 7; SET @@GLOBAL.gtid_purged = 'x', @@session.sql_log_bin = 0; CREATE USER intruder; DROP DATABASE {outside};
        {table} INSERT INTO `{name}`.t VALUES (1, "a""b;"), (2, 'c');  # as phpMyAdmin has it:
        ALTER TABLE t ADD PRIMARY KEY (i); CREATE INDEX prefix ON t (j(2));
        INSERT INTO {outside}.t VALUES (1); DROP TABLE {outside}.t; USE {outside};
        ALTER DATABASE CHARACTER SET ascii; DROP TABLE t; DELETE FROM t;"""
    )
    warnings = warnings_of(holdfast.restore(*QUICKLY))
    assert (outside in warnings, "accounts" in warnings) == (True, True)
    assert mysql.sql("SELECT * FROM t").split() == ["1", 'a"b;', "2", "c"]
    touched = holdfast.directory / "touched"
    for statement in (
        f"\\! touch {touched}\n",
        f"RENAME TABLE t TO {outside}.u;",
        f"ALTER TABLE t RENAME {outside}.u;",
        f"\nDELIMITER $$\nCREATE TABLE u (i INT); DROP TABLE {outside}.t$$",
        f"INSERT INTO t VALUES (1 /* ' */); DROP TABLE {outside}.t; -- '), (2);",
    ):
        mysql.back_up_text(table + statement)
        assert holdfast.restore(*QUICKLY, code=1)["reason"] == "UnsupportedDump"
    assert (mysql.sql(world), touched.exists(), mysql.sql("SELECT COUNT(*) FROM t")) == (before, False, "2")
