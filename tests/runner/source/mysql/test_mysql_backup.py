"""Backups of MySQL and MariaDB, and their trial restores. tests/current runs these on the current servers."""

import re

import pytest

from support.mysql import SMALL, warnings_of
from support.specs import unique


def assert_restores(holdfast, mysql):
    mysql.login("admin")
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert mysql.state(copy) == mysql.state()


def test_a_busy_source_over_verified_tls_raises_no_false_alarm(holdfast, mysql):
    mysql.sql(SMALL + "CREATE TABLE queue (i INT AUTO_INCREMENT PRIMARY KEY); CREATE TABLE loose (i INT) ENGINE MyISAM")
    holdfast.spec["verify"] = {"level": "restore", "checks": [{"name": "c", "sql": "SELECT COUNT(*) = 2 FROM orders"}]}
    mysql.config["tls"] = {}
    assert holdfast.backup(code=4)["reason"] == "UntrustedCertificate"
    mysql.config["tls"]["ca"] = mysql.server.certificate.read_text()
    # Each table is as it was again and again, so that two readings of it may agree.
    with mysql.busy("INSERT INTO queue VALUES (); INSERT INTO loose VALUES (1); DELETE FROM queue; DELETE FROM loose"):
        verification = holdfast.backup()["verification"]
        assert verification["result"] == "Passed"
        assert "loose" in str(verification["notCompared"])
        assert "orders" not in str(verification["notCompared"])
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert mysql.server.sql("SELECT * FROM totals", copy) == "8.25"


def test_changes_between_the_two_snapshots_raise_no_false_alarm(holdfast, mysql):
    mysql.sql(SMALL + "CREATE TABLE queue (i INT)")
    holdfast.spec["verify"] = {"level": "restore"}
    client = " ".join(mysql.client(mysql.owner))
    before, after = "INSERT INTO queue VALUES (1); CREATE TABLE brief (i INT)", "DELETE FROM queue; DROP TABLE brief"
    mysql.shadow(
        mysql.tool,
        f'{client} -e "{before}"; $real "$@" >{holdfast.directory}/held; {client} -e "{after}"; cat {holdfast.directory}/held',
    )
    verification = holdfast.backup()["verification"]
    assert verification["result"] == "Passed"
    assert re.search("brief.*queue|queue.*brief", str(verification["notCompared"]))
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert mysql.server.sql("SELECT * FROM queue", copy) == "1"


def test_damage_that_keeps_the_row_counts_is_found(holdfast, mysql):
    damages = {
        "s/1\\.25/1.26/": "table orders differs from the source in its content",
        "/KEY `by_name`/d; s/PRIMARY KEY (`id`),$/PRIMARY KEY (`id`)/; s/^  KEY `buyer`/,&/": "table customers differs",
        "s/ AUTO_INCREMENT=90//": "table counted differs from the source in its next value",
        "s/DELETE FROM orders/DELETE FROM customers/": "procedure tidy differs from the source in its definition",
        "/50013 DEFINER/s/`root`/`other`/": "view totals differs from the source in its owner",
    }
    mysql.sql(SMALL + "CREATE TABLE counted (i INT AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 90")
    holdfast.spec["verify"] = {"level": "restore"}
    mysql.shadow(mysql.tool, f"$real \"$@\" | sed '{'; '.join(damages)}'")
    result = holdfast.backup(code=1)
    assert (result["reason"], result["verification"]["result"]) == ("VerificationFailed", "Failed")
    assert [told for told in damages.values() if told not in result["message"]] == []


def test_a_lost_object_or_a_reset_sequence_is_found(holdfast, mysql):
    mysql.sql(SMALL + ("" if mysql.oracle else "CREATE SEQUENCE numbers; DO NEXTVAL(numbers)"))
    holdfast.spec["verify"] = {"level": "restore"}
    mysql.shadow(mysql.tool, '$real "${@/--triggers/--skip-triggers}" | sed /SETVAL/d')
    result = holdfast.backup(code=1)
    assert "trigger stamp is missing" in result["message"]
    assert "trigger stamp" in warnings_of(result)
    assert mysql.oracle or "sequence numbers differs" in result["message"]


def test_a_lost_grant_is_found(holdfast, mysql):
    mysql.sql(SMALL + "CREATE TABLE notes (kept INT, gone INT)")
    reader = mysql.user("SELECT ON orders", "UPDATE (gone) ON notes", "EXECUTE ON PROCEDURE tidy")
    mysql.sql("ALTER TABLE notes DROP gone")  # the server keeps the grant on it
    holdfast.spec["verify"] = {"level": "restore"}
    assert holdfast.backup()["verification"]["result"] == "Passed"
    mysql.shadow("mysql" if mysql.oracle else "mariadb", "sed -u 's/GRANT SELECT ON table [^;]*/DO 0/' | $real \"$@\"")
    result = holdfast.backup(code=1)
    assert (result["reason"], result["verification"]["result"]) == ("VerificationFailed", "Failed")
    assert f"lacks the grant of SELECT on table orders to `{reader}`" in result["message"]


def test_the_scratch_server_is_like_the_source(holdfast, mysql):
    wide = ", ".join(f"c{n} VARCHAR(60)" for n in range(60))
    zone = unique("Zone/")
    (directory := mysql.server.directory / unique("tables")).mkdir()
    directory.chmod(0o777)
    mysql.sql(
        f"""SET innodb_strict_mode = 0; CREATE TABLE wide ({wide});
        INSERT INTO mysql.time_zone (use_leap_seconds) VALUES ('N'); INSERT INTO mysql.time_zone_name VALUES ('{zone}', LAST_INSERT_ID());
        INSERT INTO mysql.time_zone_transition_type VALUES (LAST_INSERT_ID(), 0, 3600, 0, 'X');
        SET time_zone = '{zone}'; CREATE EVENT abroad ON SCHEDULE AT '2037-01-01' DISABLE DO DO 1;"""
        + (
            "SET restrict_fk_on_non_standard_key = OFF; CREATE TABLE a (i INT, KEY (i)); CREATE TABLE b (i INT, FOREIGN KEY (i) REFERENCES a (i));"
            f"CREATE TABLESPACE {directory.name}; CREATE TABLE placed (i INT) TABLESPACE {directory.name}"
            if mysql.oracle
            else f"CREATE TABLE placed (i INT) DATA DIRECTORY '{directory}'"
        )
    )
    if mysql.install("ha_archive"):
        mysql.sql("CREATE TABLE old (i INT) ENGINE ARCHIVE; INSERT INTO old VALUES (1)")
    files = sorted(directory.rglob("*"))
    holdfast.spec["verify"] = {"level": "restore"}
    assert holdfast.backup()["verification"]["result"] == "Passed"
    assert sorted(directory.rglob("*")) == files
    assert_restores(holdfast, mysql)
    original = mysql.state()
    for _ in range(2):
        holdfast.restore("--latest", "--overwrite", "--safety-backup", "skip")
        assert mysql.state() == original


def test_what_the_user_cannot_see_is_named_with_the_grant_that_shows_it(holdfast, mysql):
    mysql.sql(
        SMALL
        + "CREATE EVENT once ON SCHEDULE AT '2037-01-01' DISABLE DO DO 1; DROP VIEW totals; CREATE TABLE secret (i INT)"
    )
    mysql.config["user"] = mysql.user("SELECT ON orders", "SELECT ON customers")
    warnings = holdfast.backup()["warnings"]
    assert [re.search(r"all (\w+)", warning)[1] for warning in warnings] == ["tables", "triggers", "events", "routines"]
    original = mysql.state()
    assert "trigger stamp" in holdfast.restore("--latest", "--overwrite", "--user", mysql.admin, code=1)["message"]
    holdfast.restore(
        "--latest", "--overwrite", "--user", mysql.admin, "--accept-differences", "--safety-backup", "skip"
    )
    mysql.sql("CREATE TRIGGER stamp BEFORE INSERT ON orders FOR EACH ROW SET NEW.total = 1")
    assert mysql.state() == original
    mysql.sql(";".join(warning.split("run: ")[1] for warning in warnings) + "; CREATE VIEW v AS SELECT * FROM orders")
    refused = holdfast.backup(code=1)
    assert refused["reason"] == "PermissionDenied"
    mysql.sql(refused["hint"].removeprefix("Run: "))
    assert warnings_of(holdfast.backup()) == ""
    assert_restores(holdfast, mysql)


def test_a_float_that_loses_digits_is_named(holdfast, mysql):
    mysql.sql(
        "CREATE TABLE fine (f FLOAT); INSERT INTO fine VALUES (0.1), (NULL), (123456), (-3e38); CREATE TABLE cut (f FLOAT, d DOUBLE AS (f * 2) STORED); INSERT INTO cut (f) VALUES (1.2345678)"
    )
    holdfast.spec["verify"] = {"level": "restore"}
    assert re.fullmatch(".*six digits of a FLOAT.*: cut", warnings_of(holdfast.backup()))
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert float(mysql.server.sql("SELECT ROUND(f, 6) FROM cut", copy)) == 1.23457


def test_history_and_remote_rows_are_saved_or_named(holdfast, mysql):
    if mysql.oracle:
        mysql.sql("CREATE TABLE t (i INT)")
        mysql.config["extraArgs"] = ["--dump-history"]
        assert "dump-history" in holdfast.backup(code=1)["message"]
        return
    mysql.sql(
        "CREATE TABLE prices (i INT) WITH SYSTEM VERSIONING; INSERT INTO prices VALUES (1); UPDATE prices SET i = 2"
    )
    history = "SELECT i, row_start, row_end FROM prices FOR SYSTEM_TIME ALL ORDER BY i"
    original = mysql.sql(history)
    assert re.search("without their history.*prices", warnings_of(holdfast.backup()))
    undo = holdfast.restore("--latest", "--overwrite")["safetyBackupId"]
    assert len(mysql.sql(history).splitlines()) == 1
    holdfast.restore("--backup", undo, "--overwrite", "--safety-backup", "skip")
    assert mysql.sql(history) == original
    address = (
        f"mysql://{mysql.admin}:{holdfast.secrets['mysql']}@{mysql.server.host}:{mysql.server.port}/{mysql.name}/prices"
    )
    remote = mysql.install("ha_federatedx")
    if remote:
        mysql.sql(f"CREATE TABLE far (i INT) ENGINE FEDERATED CONNECTION '{address}'")
    mysql.config["extraArgs"] = ["--dump-history"]
    holdfast.spec["verify"] = {"level": "restore"}
    result = holdfast.backup()
    assert ("far (FEDERATED)" in warnings_of(result)) == remote
    assert (result["verification"]["result"], result["verification"]["rows"]) == (
        "Inconclusive" if remote else "Passed",
        2,
    )


def test_it_finds_its_databases_and_never_falls_back_to_the_clear(holdfast, mysql):
    with type(mysql.server)(mysql.server.host, tls=False) as server:
        mysql.add_accounts(server)
        server.sql(
            f"CREATE DATABASE skipped; CREATE DATABASE holdfast_restore_{'0' * 16}; CREATE DATABASE {mysql.name}; USE {mysql.name};"
            + SMALL
        )
        mysql.config.update(port=server.port, databases=None, excludeDatabases=["skipped"], tls={"mode": "require"})
        assert holdfast.backup(code=4)["reason"] == "UntrustedCertificate"
        del mysql.config["tls"]  # this is also the user's first login
        assert [artifact["name"] for artifact in holdfast.backup()["artifacts"]] == [mysql.name]
        holdfast.restore("--latest", "--database", "copy")
        assert mysql.state("copy", server) == mysql.state(server=server)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param(["--skip-opt", "--skip-tz-utc", "--insert-ignore", "-w", "id < 2"], id="several"),
        *(
            pytest.param(each, id=each[0], marks=pytest.mark.soak)
            for each in (
                ["--compact"],
                ["--no-data"],
                ["--databases", "--add-drop-database", "--add-drop-trigger"],
                ["--skip-hex-blob", "--skip-quote-names", "--net-buffer-length", "4096"],
                ["--compatible=ansi"],
                ["--skip-single-transaction", "--lock-all-tables", "--flush-logs"],
                ["--default-character-set=binary", "--order-by-primary", "--skip-events"],
            )
        ),
    ],
)
def test_extra_arguments_pass_the_trial_and_restore(holdfast, mysql, arguments):
    mysql.sql(
        SMALL
        + "CREATE TABLE times (id INT, at TIMESTAMP NULL, b BLOB); INSERT INTO times VALUES (1, '2026-01-01', x'00ff5c27')"
    )
    mysql.config["extraArgs"] = arguments
    holdfast.spec["verify"] = {"level": "restore"}
    result = holdfast.backup()
    assert result["verification"]["result"] == "Passed"
    assert ("without DEFINER" in str(result.get("warnings"))) == ("--compatible=ansi" in arguments)
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    rows = "SELECT id, at, HEX(b) FROM times"
    assert mysql.server.sql(rows, copy) == ("" if "--no-data" in arguments else mysql.sql(rows))


def test_arguments_that_spoil_every_backup_are_refused(holdfast):
    def validate(*arguments, code):
        holdfast.spec["source"] = {"mysql": {"host": "db", "user": "u", "extraArgs": arguments}}
        done = holdfast("validate", code=code)
        return done.stdout + done.stderr

    for argument, reason in {
        "-qX": "XML",
        "--no_create_info": "definitions",
        "--loose-tab=/x": "file",
        "-A": "artifact",
        "orders": "no option",
        "--ignore-table=t": "database's name",
    }.items():
        assert re.search(f"extraArgs.*{reason}", validate(argument, code=3))
    validate(
        "--no-create-info=false",
        "--skip-xml",
        "-wX > 1",
        "-pX",
        "--max-allowed-packet",
        "1G",
        "--some-future-option",
        code=0,
    )
