"""What an overwrite keeps, whom it gives what, and how it copes with a target in use, too large, or interrupted."""

import contextlib
import subprocess

import pytest

from harness.postgres import Postgres
from harness.processes import wait_for
from support.postgres import (
    await_no_session,
    create_login,
    create_owned,
    dump_text,
    helper_databases,
    passed,
    use,
    use_cluster,
)
from support.specs import unique
from support.sweep import sweep

TIED = """
CREATE TYPE level AS ENUM ('low', 'high'); CREATE FUNCTION stamp() RETURNS int LANGUAGE sql AS 'SELECT 1';
CREATE TABLE users (id serial PRIMARY KEY); INSERT INTO users VALUES (DEFAULT), (DEFAULT);
CREATE SCHEMA audit;
CREATE TABLE audit.log (id serial PRIMARY KEY, who int REFERENCES users, level level, at int DEFAULT stamp());
CREATE TABLE events (id serial, n int, PRIMARY KEY (id, n)) PARTITION BY LIST (n);
CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
CREATE TABLE audit.events_2 PARTITION OF events FOR VALUES IN (2);
CREATE VIEW audit.who WITH (security_barrier) AS SELECT id, 'x'::text AS x FROM users;
GRANT SELECT ON audit.who TO PUBLIC;
INSERT INTO audit.log (who, level) VALUES (1, 'low'); INSERT INTO events (n) VALUES (1), (2);
"""
LATER = "INSERT INTO audit.log (who, level) VALUES (2, 'high'); INSERT INTO events (n) VALUES (2);"


@contextlib.contextmanager
def session(server, database, script):
    """Another client, which has run `script` and stays."""
    argv = [server.programs / "psql", "-XAtq"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(argv, env=server.environment(database), text=True, **pipes) as client:
        client.stdin.write(f"{script}\n\\echo ready\n")
        client.stdin.flush()
        while client.stdout.readline() != "ready\n":
            assert client.poll() is None
        yield client


@pytest.mark.parametrize(
    "options",
    [
        {"excludeTables": ["audit.*"]},
        {"excludeTableData": ["audit.log", "audit.events_2"], "format": "plain"},
        {"extraArgs": ["-n", "public"]},
        pytest.param({"extraArgs": ["--exclude-schema=audit", "--inserts"]}, marks=pytest.mark.soak),
        pytest.param({"extraArgs": ["-tusers", "--table", "events*"]}, marks=pytest.mark.soak),
    ],
    ids=str,
)
def test_what_was_left_out_stays_with_all_its_ties(holdfast, postgres, options):
    owner = create_login(postgres)
    name = create_owned(postgres, owner, TIED)
    use(holdfast, postgres, name, user=owner, **options)
    passed(holdfast.backup())
    postgres.sql(LATER, name)
    expected = dump_text(postgres, name)
    postgres.sql("INSERT INTO users VALUES (99); DELETE FROM events_1", name)
    spoiled = dump_text(postgres, name)
    result = holdfast.restore("--latest", "--overwrite")
    assert (dump_text(postgres, name), result.get("warnings")) == (expected, None)
    assert any('"audit"."' in line for line in result["plan"][0]["kept"])
    holdfast.restore("--backup", result["safetyBackupId"], "--overwrite")
    assert dump_text(postgres, name) == spoiled


def test_what_cannot_stay_is_named_and_nothing_changes(holdfast, postgres):
    name = create_owned(postgres, postgres.superuser, TIED)
    use(holdfast, postgres, name, "checksum", extraArgs=["--schema=public"])
    holdfast.backup()
    postgres.sql("CREATE MATERIALIZED VIEW audit.counted AS SELECT count(*) FROM users", name)
    postgres.sql("INSERT INTO users VALUES (3); INSERT INTO audit.log (who) VALUES (3)", name)
    before = dump_text(postgres, name)
    result = holdfast.restore("--latest", "--overwrite", code=1)
    assert (result["reason"], dump_text(postgres, name)) == ("CannotKeepExcluded", before)
    assert "counted" in result["message"]
    postgres.sql("DROP MATERIALIZED VIEW audit.counted", name)
    assert "NOT VALID" in holdfast.restore("--latest", "--overwrite")["warnings"][0]
    assert postgres.sql("SELECT count(*), (SELECT count(*) FROM users) FROM audit.log", name) == "2|2"


def test_a_dump_without_owners_grants_or_comments_leaves_the_targets(holdfast, postgres):
    owner = create_login(postgres)
    name = create_owned(
        postgres,
        owner,
        """CREATE TABLE t AS SELECT 1 AS a, 2 AS b; GRANT SELECT (a), INSERT ON t TO PUBLIC;
        COMMENT ON COLUMN t.a IS 'one';
        CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT 1'; REVOKE ALL ON FUNCTION f FROM PUBLIC;""",
    )
    original = dump_text(postgres, name)
    use(holdfast, postgres, name, format="plain", extraArgs=["-Ox", "--no-comments"])
    assert "owners and grants" in passed(holdfast.backup())["verification"]["notCompared"][0]
    postgres.sql("DELETE FROM t", name)
    holdfast.restore("--latest", "--overwrite")
    assert dump_text(postgres, name) == original


def test_an_owner_restores_beside_what_an_administrator_owns(holdfast, postgres):
    owner = create_login(postgres)
    name = create_owned(postgres, owner, "")
    postgres.sql(
        f"""CREATE EXTENSION postgis; CREATE SCHEMA admin; CREATE TABLE admin.limits AS SELECT 1 AS n;
        GRANT USAGE ON SCHEMA admin TO {owner}; GRANT SELECT ON admin.limits TO {owner};
        CREATE FUNCTION find_user() RETURNS int LANGUAGE sql SECURITY DEFINER AS 'SELECT 1';
        REVOKE ALL ON FUNCTION find_user FROM PUBLIC; ALTER SCHEMA public OWNER TO CURRENT_USER;
        GRANT ALL ON SCHEMA public TO PUBLIC; INSERT INTO spatial_ref_sys (srid) VALUES (990001);
        SET ROLE {owner}; CREATE TABLE places AS SELECT 'POINT(1 2)'::geometry AS at""",
        name,
    )
    original = dump_text(postgres, name)
    use(holdfast, postgres, name, user=owner)
    passed(holdfast.backup())
    postgres.sql("DELETE FROM places", name)
    assert "warnings" not in holdfast.restore("--latest", "--overwrite")
    assert dump_text(postgres, name) == original
    postgres.sql("DELETE FROM places; DELETE FROM admin.limits", name)
    result = holdfast.restore("--latest", "--overwrite", code=1)
    assert '"admin"."limits"' in result["message"]
    assert f'GRANT "{postgres.superuser}" TO "{owner}"' in result["hint"]
    assert postgres.sql("SELECT count(*) FROM places", name) == "0"
    postgres.sql(f"ALTER ROLE {owner} CREATEDB")
    assert "CREATE EXTENSION" in holdfast.restore("--latest", "--database", unique("copy"), code=1)["hint"]


def test_no_grant_is_lost_and_none_is_gained_where_roles_are_missing(holdfast, postgres):
    owner, stays, leaves = (create_login(postgres) for _ in range(3))
    name = create_owned(
        postgres,
        owner,
        f"""CREATE TABLE t AS SELECT 1 AS n; GRANT SELECT ON t TO {stays}, {leaves};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY shared ON t TO {stays}, {leaves} USING (true); CREATE POLICY own ON t TO {leaves} USING (true);
        CREATE FUNCTION f() RETURNS int LANGUAGE sql SECURITY DEFINER AS 'SELECT 1';
        REVOKE ALL ON FUNCTION f FROM PUBLIC;""",
    )
    use(holdfast, postgres, name, format="plain")
    passed(holdfast.backup())
    with Postgres(programs=postgres.programs) as new:
        new.sql(f"CREATE ROLE {owner}; CREATE ROLE {stays}; CREATE ROLE stranger")
        user = create_login(new)
        create_owned(new, user, "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO stranger", name)
        result = holdfast.restore("--latest", "--port", new.port, "--user", user)
        warnings = "\n".join(result["warnings"])
        assert all(words in warnings for words in (leaves, f'GRANT "{owner}" TO "{user}"', "SECURITY DEFINER"))
        rights = "SELECT has_table_privilege('{0}', 't', 'SELECT'), has_function_privilege('{0}', 'f()', 'EXECUTE')"
        assert [new.sql(rights.format(role), name) for role in (owner, stays, "stranger")] == ["t|t", "t|f", "f|f"]
        assert new.sql("SELECT policyname, roles FROM pg_policies", name) == f"shared|{{{stays}}}"
        assert new.sql("SELECT count(*) FROM pg_default_acl", name) == "1"
        assert result["artifacts"][0]["comparison"] == "Matched"


def test_an_administrator_who_is_no_superuser_moves_a_server(holdfast, own_postgres):
    server = own_postgres
    admin = create_login(server, "CREATEDB CREATEROLE", "manager")
    server.sql(
        f"SET ROLE {admin}; CREATE ROLE app LOGIN; GRANT app TO {admin}; RESET ROLE; CREATE ROLE copier REPLICATION"
    )
    name = create_owned(
        server, admin, "CREATE SCHEMA s; GRANT ALL ON SCHEMA s TO app; SET ROLE app; CREATE TABLE s.t AS SELECT 1"
    )
    use(holdfast, server, name, user=admin, globals=True)
    passed(holdfast.backup())
    with Postgres(programs=server.programs) as new:
        create_login(new, "CREATEDB CREATEROLE", admin)
        warnings = "\n".join(holdfast.restore("--latest", "--port", new.port)["warnings"])
        assert ("without REPLICATION" in warnings, "passwords" in warnings) == (True, True)
        assert dump_text(new, name) == dump_text(server, name)
        assert new.sql("SELECT rolcanlogin FROM pg_roles WHERE rolname = 'app'") == "t"


def test_a_database_in_use_keeps_its_sessions_and_never_shows_a_part(holdfast, postgres, shop):
    original = postgres.fingerprint(shop)
    holdfast.backup()
    postgres.sql("DELETE FROM orders WHERE id > 1", shop)
    with session(postgres, shop, "BEGIN; SELECT count(*) FROM orders;") as client:
        runner = holdfast.start("restore", "--identity", holdfast.key, "--latest", "--overwrite", "--jobs", 2)
        wait_for(lambda: postgres.sql("SELECT 1 FROM pg_locks WHERE NOT granted"), "the restore to wait", 300)
        client.stdin.write("SELECT count(*) FROM orders; COMMIT;\n")
        client.stdin.flush()
        assert (client.stdout.readline(), runner.wait()) == ("1\n", 0)
        assert client.communicate("SELECT count(*) FROM orders;")[0] == "5000\n"
    assert postgres.fingerprint(shop) == original


def test_the_locale_comes_back_over_a_database_that_has_another(holdfast, postgres):
    name = unique("shop")
    postgres.sql(f"CREATE DATABASE {name} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'sv'")
    postgres.sql("CREATE TABLE t AS SELECT unnest('{ä,z}'::text[]) AS v", name)
    original = dump_text(postgres, name)
    use(holdfast, postgres, name)
    passed(holdfast.backup())
    postgres.sql(f"DROP DATABASE {name}")
    postgres.create(name, orders=1)
    with session(postgres, name, "SELECT 1;"):
        assert "sessions" in holdfast.restore("--latest", "--overwrite")["plan"][0]["lost"][1]
    assert (dump_text(postgres, name), helper_databases(postgres)) == (original, [])


# A row that fails its check when it is loaded again.
FAILING_ROW = """
CREATE FUNCTION is_safe() RETURNS boolean LANGUAGE sql AS 'SELECT true';
CREATE TABLE zz (id int CHECK (is_safe())); INSERT INTO zz VALUES (1);
CREATE OR REPLACE FUNCTION is_safe() RETURNS boolean LANGUAGE sql AS 'SELECT false';
"""


def test_too_many_objects_for_a_transaction(holdfast, own_postgres):
    server = own_postgres
    server.sql("ALTER SYSTEM SET max_locks_per_transaction = 10;\nALTER SYSTEM SET max_connections = 12")
    server.stop()
    server.start()
    owner = create_login(server)
    tables = """SELECT format('CREATE TABLE t%s (id serial PRIMARY KEY, a text UNIQUE)', g)
        FROM generate_series(1, 150) g \\gexec"""
    name = create_owned(server, owner, f"{tables}\nSELECT lo_from_bytea(0, 'x') FROM generate_series(1, 1500)")
    original = dump_text(server, name)
    use(holdfast, server, name, user=owner)
    good = passed(holdfast.backup())["backupId"]
    for user, method in ((owner, "InPlace"), (server.superuser, "Staging")):
        server.sql("INSERT INTO t1 DEFAULT VALUES", name)
        assert holdfast.restore("--latest", "--overwrite", "--user", user)["artifacts"][0]["method"] == method
        assert dump_text(server, name) == original

    server.sql(f"SET ROLE {owner}; {FAILING_ROW}", name)
    holdfast.spec["verify"] = {}
    holdfast.backup()
    holdfast.restore("--backup", good, "--overwrite")
    result = holdfast.restore("--latest", "--overwrite", code=1)
    assert (result["reason"], result["rolledBack"], dump_text(server, name)) == ("RestoreFailed", True, original)


def test_a_whole_server_stays_as_it_was_if_its_last_database_fails(holdfast, own_postgres):
    server = own_postgres
    server.sql("CREATE ROLE gone")
    server.create("aa", orders=5)
    server.sql(FAILING_ROW, server.create("zz"))
    use_cluster(holdfast, server, "checksum")
    holdfast.backup()
    server.sql("DELETE FROM orders; DROP ROLE gone", "aa")
    before = [dump_text(server, name) for name in ("aa", "zz")]
    assert "zz" in holdfast.restore("--latest", "--overwrite", code=1)["message"]
    assert ([dump_text(server, name) for name in ("aa", "zz")], helper_databases(server)) == (before, [])
    assert server.sql("SELECT to_regrole('gone')") == ""


SWEEPS = [("superuser", 1, "kill"), ("owner", 1, "fail"), ("owner", 2, "kill"), ("superuser", 2, "fail")]
ALL_SWEEPS = [(login, jobs, mode) for login in ("superuser", "owner") for jobs in (1, 2) for mode in ("kill", "fail")]


@pytest.mark.parametrize(
    ("login", "jobs", "mode", "stride"),
    [*((*each, 29) for each in SWEEPS), *(pytest.param(*each, 1, marks=pytest.mark.soak) for each in ALL_SWEEPS)],
)
@pytest.mark.timeout(1800)
def test_an_overwrite_interrupted_at_any_step(holdfast, postgres, login, jobs, mode, stride):
    owner = create_login(postgres, "CREATEDB" if jobs > 1 else "")
    name = create_owned(
        postgres, owner, "CREATE TABLE t (id serial PRIMARY KEY); INSERT INTO t VALUES (1); SELECT lo_create(7)"
    )
    use(holdfast, postgres, name, **({"user": owner} if login == "owner" else {}))
    holdfast.backup()
    spoil = f"SET ROLE {owner}; DELETE FROM t; CREATE TABLE newer (); ALTER DATABASE {name} SET work_mem = '1MB'"
    sweep(
        holdfast,
        mode,
        lambda: dump_text(postgres, name),
        lambda: postgres.sql(spoil, name),
        *("--jobs", jobs, "--safety-backup", "skip"),
        stride=stride,
        settled=lambda: await_no_session(postgres),
    )
    assert helper_databases(postgres) == []


def test_all_privileges_without_ownership_are_refused_and_not_taken_for_success(holdfast, postgres, shop):
    user = create_login(postgres)
    grants = ["SCHEMA public", "ALL TABLES IN SCHEMA public", "ALL SEQUENCES IN SCHEMA public", f"DATABASE {shop}"]
    postgres.sql("".join(f"GRANT ALL ON {each} TO {user};" for each in grants), shop)
    use(holdfast, postgres, shop, "checksum", user=user, format="plain", extraArgs=["--no-owner", "--no-acl"])
    holdfast.backup()
    postgres.sql("DELETE FROM orders", shop)
    before = dump_text(postgres, shop)
    result = holdfast.restore("--latest", "--overwrite", code=1)
    assert (result["reason"], dump_text(postgres, shop)) == ("PermissionDenied", before)
    assert f'GRANT "{postgres.superuser}" TO "{user}"' in result["hint"]
