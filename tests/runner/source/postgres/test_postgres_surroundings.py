"""PostgreSQL as people have it: options, poolers, standbys, extensions and functions that count on a search path."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness.paths import POSTGRES_15
from harness.postgres import Postgres
from harness.processes import Service, run, wait_for
from support.engines import shadow
from support.postgres import create_login, create_owned, dump_text, passed, use
from support.specs import unique


@pytest.mark.parametrize(
    ("form", "arguments"),
    [
        ("plain", ["--clean", "--if-exists", "--create"]),
        ("plain", ["-c", "--quote-all-identifiers", "--column-inserts", "--use-set-session-authorization"]),
        ("custom", ["--schema=public", "--encoding", "LATIN1"]),
        pytest.param(
            "plain", ["-n", "public", "--disable-dollar-quoting", "--rows-per-insert=7"], marks=pytest.mark.soak
        ),
        ("custom", ["--verb", "-Z9", "--serializable-def", "--no-sync"]),
    ],
    ids=str,
)
def test_a_dump_with_options_restores_where_it_is_told_to(holdfast, postgres, form, arguments):
    name = create_owned(
        postgres,
        postgres.superuser,
        """CREATE EXTENSION citext; CREATE TABLE größe (id serial PRIMARY KEY, v citext);
        INSERT INTO größe (v) VALUES ('Ü;\\');
        CREATE VIEW v AS SELECT id, v FROM größe GROUP BY id;
        CREATE FUNCTION f() RETURNS text LANGUAGE sql AS $$SELECT 'a\\;'$$""",
    )
    original = dump_text(postgres, name)
    use(holdfast, postgres, name, format=form, extraArgs=arguments)
    passed(holdfast.backup())
    postgres.sql("INSERT INTO größe (v) VALUES ('newer')", name)
    live = dump_text(postgres, name)
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert (dump_text(postgres, copy), dump_text(postgres, name)) == (original, live)
    holdfast.restore("--latest", "--overwrite")
    assert dump_text(postgres, name) == original


def test_a_dump_shows_the_snapshot_that_it_is_given(holdfast, postgres, shop):
    original = dump_text(postgres, shop)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([postgres.programs / "psql", "-XAtq"], env=postgres.environment(shop), **pipes) as exporter:
        print("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_export_snapshot();", file=exporter.stdin, flush=True)
        use(holdfast, postgres, shop, extraArgs=["--snapshot", exporter.stdout.readline().strip()])
        postgres.sql("DELETE FROM orders", shop)
        passed(holdfast.backup())
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert dump_text(postgres, copy) == original


def test_a_dump_of_the_rows_alone_or_the_schema_alone(holdfast, postgres, shop):
    original = dump_text(postgres, shop)
    use(holdfast, postgres, shop, extraArgs=["--data-only"])
    assert holdfast.backup()["verification"]["result"] == "Inconclusive"
    postgres.sql("DELETE FROM orders", shop)
    assert holdfast.restore("--latest", "--overwrite")["artifacts"][0]["comparison"] == "Matched"
    assert dump_text(postgres, shop) == original
    holdfast.name = "schema"
    use(holdfast, postgres, shop, extraArgs=["--schema-only"])
    passed(holdfast.backup())
    postgres.sql("DROP VIEW revenue", shop)
    holdfast.restore("--latest", "--overwrite")
    assert dump_text(postgres, shop) == original


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("--file=/tmp/dump", "to a file"),
        ("--binary-upgrade", "pg_upgrade"),
        ("-vV", "no dump"),
        ("--no-such", "no option --no-such"),
        ("--table", "needs a value"),
        ("shop", "stands alone"),
    ],
)
def test_an_option_that_cannot_work_is_refused(holdfast, shop, argument, words):
    holdfast.spec["source"]["postgres"]["extraArgs"] = [argument]
    complaint = holdfast("validate", code=3).stderr
    assert (words in complaint, "extraArgs" in complaint) == (True, True)


@pytest.mark.parametrize(
    "line",
    [
        "\\\\! touch {marker}",
        "ALTER ROLE {role} NOLOGIN;",
        "ALTER SYSTEM SET work_mem = 99;",
        "COPY (SELECT 1) TO PROGRAM '\\''true'\\'';",
    ],
)
def test_a_dump_cannot_act_on_the_server_around_its_target(holdfast, postgres, shop, line):
    role, marker = create_login(postgres), holdfast.directory / "marker"
    use(holdfast, postgres, shop, "checksum", format="plain")
    shadow(holdfast, "pg_dump", f"""$real "$@" | sed 's|^CREATE VIEW|{line.format(role=role, marker=marker)}\\n&|'""")
    holdfast.backup()
    assert (
        "pg_dump does not write"
        in holdfast.restore("--latest", "--database", copy := unique("copy"), code=1)["message"]
    )
    assert (marker.exists(), postgres.exists(copy)) == (False, False)
    assert postgres.sql(f"SELECT rolcanlogin FROM pg_roles WHERE rolname = '{role}'") == "t"


def test_functions_that_count_on_the_search_path(holdfast, postgres):
    name = postgres.create(unique("shop"))
    postgres.sql(
        """CREATE FUNCTION inner_one(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1';
        CREATE FUNCTION outer_one(int) RETURNS int LANGUAGE plpgsql IMMUTABLE SET search_path = public
        AS 'BEGIN RETURN inner_one($1); END';
        CREATE TABLE t (n int CHECK (outer_one(n) > 0), g int GENERATED ALWAYS AS (outer_one(n)) STORED);
        INSERT INTO t VALUES (1);
        CREATE INDEX ON t (outer_one(n)); CREATE MATERIALIZED VIEW m AS SELECT outer_one(2);
        ALTER FUNCTION outer_one RESET search_path""",
        name,
    )
    use(holdfast, postgres, name)
    passed(holdfast.backup())
    for jobs in (1, 2):
        holdfast.restore("--latest", "--database", copy := unique("copy"), "--jobs", jobs)
        assert (dump_text(postgres, copy), postgres.sql("TABLE m", copy)) == (dump_text(postgres, name), "2")


def test_the_rows_can_be_had_without_an_index_that_cannot_be_built(holdfast, postgres, shop):
    postgres.sql(
        """CREATE FUNCTION key_of(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1';
        CREATE UNIQUE INDEX by_key ON orders (key_of(id));
        CREATE OR REPLACE FUNCTION key_of(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 0'""",
        shop,
    )
    holdfast.backup()
    assert "--accept-differences" in holdfast.restore("--latest", "--database", copy := unique("copy"), code=1)["hint"]
    assert "by_key" in holdfast.restore("--latest", "--database", copy, "--accept-differences")["warnings"][0]
    assert postgres.fingerprint(copy) == postgres.fingerprint(shop)


def test_what_the_dump_passes_over_is_named(holdfast, own_postgres):
    server = own_postgres
    user = create_login(server, "BYPASSRLS IN ROLE pg_read_all_data")
    server.sql("CREATE DATABASE model IS_TEMPLATE true;\nCREATE DATABASE closed ALLOW_CONNECTIONS false")
    server.sql(
        """CREATE TABLE t AS SELECT 1 AS n; CREATE INDEX broken ON t (n); UPDATE pg_index SET indisvalid = false
            WHERE indexrelid = 'broken'::regclass;
            CREATE FUNCTION pg_catalog.misplaced() RETURNS int LANGUAGE sql AS 'SELECT 1';
        CREATE SUBSCRIPTION feed CONNECTION '' PUBLICATION p WITH (connect = false); CREATE FOREIGN DATA WRAPPER w;
        CREATE SERVER far FOREIGN DATA WRAPPER w; CREATE USER MAPPING FOR PUBLIC SERVER far OPTIONS (user 'guest')"""
    )
    use(holdfast, server, None, "readback", user=user)
    del holdfast.spec["source"]["postgres"]["databases"]
    warnings = "\n".join(holdfast.backup()["warnings"])
    assert [name for name in ("model", "closed", "broken", "misplaced", "feed", "far") if name not in warnings] == []
    holdfast.restore("--latest", "--user", server.superuser, "--database", "copy")
    assert server.sql("TABLE t", "copy") == "1"
    server.sql("SELECT lo_create(7)")
    hint = holdfast.backup(code=5)["hint"]
    server.sql(hint[hint.index("ALTER ROLE") : hint.index(",")])
    holdfast.backup()


def test_a_standby_has_no_unlogged_rows_and_an_overwrite_keeps_them(holdfast, own_postgres):
    primary = own_postgres
    primary.sql("CREATE UNLOGGED TABLE carts AS SELECT 1 AS n", primary.create("shop", orders=9))
    with (primary.directory / "data" / "pg_hba.conf").open("a") as rules:
        rules.write("host replication all all trust\n")
    primary.sql("SELECT pg_reload_conf()")
    standby = Postgres(programs=primary.programs)
    shutil.rmtree(standby.directory / "data")
    copy = [primary.programs / "pg_basebackup", "-D", "data", "-RN", "-c", "fast"]
    subprocess.run(copy, cwd=standby.directory, user=standby.user, env=primary.environment(), check=True)
    with standby:
        use(holdfast, standby, "shop")
        result = holdfast.backup()
        assert (result["verification"]["result"], "carts" in result["warnings"][0]) == ("Passed", True)
        assert "standby" in holdfast.restore("--latest", "--overwrite", code=1)["message"]
    original = dump_text(primary, "shop")
    primary.sql("DELETE FROM orders", "shop")
    holdfast.restore("--latest", "--overwrite", "--port", primary.port)
    assert dump_text(primary, "shop") == original


def test_a_backup_waits_for_no_lock_that_the_dump_would_not(holdfast, postgres, shop):
    postgres.sql("CREATE TABLE busy AS SELECT 1", shop)
    use(holdfast, postgres, shop, excludeTables=["busy"], lockTimeout="2s")
    script = "BEGIN; LOCK busy; ALTER INDEX orders_pkey SET TABLESPACE pg_default; SELECT pg_sleep(600)"
    with subprocess.Popen([postgres.programs / "psql", "-Xc", script], env=postgres.environment(shop)) as holder:
        try:
            wait_for(lambda: postgres.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"), "its locks")
            assert passed(holdfast.backup())["verification"]["rows"] == 5200
        finally:
            postgres.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
            holder.wait()


class PgBouncer(Service):
    def __init__(self, server, settings):
        super().__init__()
        self.user = server.user
        self.directory.chmod(0o755)
        (self.directory / "users").write_text(f'"{server.superuser}" "{server.password}"\n')
        (self.directory / "ini").write_text(
            f"[databases]\n* = host={server.host} port={server.port}\n[pgbouncer]\nlisten_addr = {self.host}\n"
            f"listen_port = {self.port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n{settings}\n"
        )

    def command(self):
        return ["pgbouncer", "ini"]


@pytest.mark.parametrize(
    "settings",
    [
        "pool_mode = transaction",
        "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 5",
        "pool_mode = statement",
        "pool_mode = session",
    ],
)
def test_a_pooler_is_left_as_it_was(holdfast, postgres, shop, settings):
    with PgBouncer(postgres, settings) as pooler:
        environment = postgres.environment(shop) | {"PGPORT": str(pooler.port)}
        ask = [postgres.programs / "psql", "-XAt", *["-c", "SELECT count(*) FROM orders"] * 6]
        assert run(*ask, env=environment) == "5000\n" * 6
        use(holdfast, postgres, shop, port=pooler.port)
        if "session" in settings:
            passed(holdfast.backup())
            postgres.sql("DELETE FROM orders", shop)
            holdfast.restore("--latest", "--overwrite")
        else:
            assert holdfast.json("run", "--dry-run", code=1)["reason"] == "TransactionPooler"
            assert holdfast.backup(code=1)["reason"] == "TransactionPooler"
        assert run(*ask, env=environment) == "5000\n" * 6


def configured(*settings):
    server = Postgres()
    (server.directory / "data" / "postgresql.auto.conf").write_text("".join(f"{line}\n" for line in settings))
    return server


def test_pg_cron_comes_back_under_its_name_and_a_copy_runs_no_job(holdfast):
    settings = ["shared_preload_libraries = pg_cron", "cron.database_name = shop"]
    with configured(*settings) as server, configured(*settings) as new:
        server.create("shop", orders=9)
        server.sql("CREATE EXTENSION pg_cron; SELECT cron.schedule('0 0 29 2 *', 'DELETE FROM orders')", "shop")
        original = dump_text(server, "shop")
        use(holdfast, server, "shop")
        passed(holdfast.backup())
        server.sql("DELETE FROM cron.job", "shop")
        holdfast.restore("--latest", "--overwrite")
        holdfast.restore("--latest", "--port", new.port)
        assert [dump_text(each, "shop") for each in (server, new)] == [original] * 2
        assert "pg_cron" in holdfast.restore("--latest", "--database", "copy")["warnings"][0]
        assert server.fingerprint("copy") == server.fingerprint("shop")


# As TimescaleDB's own catalog does, it takes rows only between the two calls.
STAND_IN = """
CREATE TABLE hypertable (name text CHECK (current_setting('timescaledb.restoring', true) IS NOT DISTINCT FROM 'on'));
SELECT pg_extension_config_dump('hypertable', ''); CREATE TABLE calls (name text);
CREATE FUNCTION timescaledb_pre_restore() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
INSERT INTO public.calls VALUES ('pre');
    EXECUTE format('ALTER DATABASE %I SET timescaledb.restoring = on', current_database()); END $$;
CREATE FUNCTION timescaledb_post_restore() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
INSERT INTO public.calls VALUES ('post');
    EXECUTE format('ALTER DATABASE %I RESET timescaledb.restoring', current_database()); END $$;
"""


@pytest.fixture
def installation():
    """A copy of PostgreSQL's files, to which an extension can be added."""
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        programs = shutil.copytree(POSTGRES_15, root / "usr/lib/postgresql/15/bin")
        (programs.parent / "lib").symlink_to(POSTGRES_15.parent / "lib")
        shared, others = Path("/usr/share/postgresql/15"), shutil.ignore_patterns("extension", "contrib", "man")
        folder = shutil.copytree(shared, root / "usr/share/postgresql/15", ignore=others) / "extension"
        folder.mkdir()
        for path in shared.glob("extension/plpgsql*"):
            shutil.copy(path, folder)
        yield programs, folder


def test_timescaledb_is_told_of_a_restore_and_keeps_its_version(holdfast, installation):
    programs, folder = installation
    (folder / "timescaledb.control").write_text("default_version = '2.0'\n")
    for version in ("1.0", "2.0"):
        (folder / f"timescaledb--{version}.sql").write_text(STAND_IN)
    with Postgres(programs=programs) as server:
        server.sql(
            "CREATE EXTENSION timescaledb VERSION '1.0'; SET timescaledb.restoring = on; "
            "INSERT INTO hypertable VALUES ('a')",
            server.create("shop", orders=9),
        )
        use(holdfast, server, "shop")
        assert "timescaledb" in holdfast.backup()["verification"]["message"]
        state = "SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'; TABLE calls; TABLE hypertable"
        for name in ("copy", "shop"):
            holdfast.restore("--latest", "--database", name, "--overwrite")
            assert server.sql(state, name).split() == ["1.0", "pre", "post", "a"]
        assert dump_text(server, "copy") == dump_text(server, "shop")
        (folder / "timescaledb--1.0.sql").unlink()
        assert "timescaledb 1.0" in holdfast.restore("--latest", "--database", "other", code=1)["message"]
