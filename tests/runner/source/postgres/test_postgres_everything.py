"""A database with every kind of object comes back the same, by the word of pg_dump itself."""

import pytest

from harness.postgres import Postgres
from support.postgres import (
    EVERYTHING,
    create_login,
    create_owned,
    dump_text,
    helper_databases,
    passed,
    use,
    use_cluster,
)
from support.specs import assert_no_secret, unique

SPOIL = """
DELETE FROM bookings; DROP INDEX lower_names; SELECT lo_unlink(4241), lo_create(77), nextval('unused');
GRANT ALL ON parent, types TO PUBLIC; GRANT ALL ON SCHEMA public TO PUBLIC;
GRANT CONNECT ON DATABASE :"DBNAME" TO PUBLIC;
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC; CREATE SCHEMA newer; CREATE TABLE newer.t (m mood);
ALTER DATABASE :"DBNAME" SET lock_timeout = '1s'; ALTER DATABASE :"DBNAME" RESET DateStyle;
COMMENT ON DATABASE :"DBNAME" IS 'x';
"""


def create_roles(server, roles):
    create_login(server, "CREATEDB", roles[0])
    server.sql(f"CREATE ROLE {roles[1]}; CREATE ROLE {roles[2]}")


def create_everything(server, superuser):
    owner, reader, writer = roles = [unique(name) for name in ("owner", "reader", "writer")]
    create_roles(server, roles)
    variables = f"\\set reader {reader}\n\\set writer {writer}\n\\set superuser {superuser}\n"
    return create_owned(server, owner, variables + EVERYTHING), roles


def assert_restores(holdfast, *arguments):
    result = holdfast.restore("--latest", *arguments)
    assert (result["artifacts"][-1]["comparison"], result.get("warnings")) == ("Matched", None), result
    return result


@pytest.mark.parametrize(
    ("form", "login"),
    [
        ("custom", "superuser"),
        ("plain", "owner"),
        *(
            pytest.param(*rest, marks=pytest.mark.soak)
            for rest in [
                ("custom", "owner"),
                ("plain", "superuser"),
                ("directory", "superuser"),
                ("directory", "owner"),
            ]
        ),
    ],
)
def test_everything_comes_back(holdfast, postgres, form, login):
    name, roles = create_everything(postgres, login == "superuser")
    original = dump_text(postgres, name)
    use(holdfast, postgres, name, format=form, **({"user": roles[0]} if login == "owner" else {}))
    backup = passed(holdfast.backup())
    assert_no_secret((holdfast.folder(backup["backupId"]) / "manifest.json").read_text())

    assert_restores(holdfast, "--database", copy := unique("copy"))
    assert dump_text(postgres, copy) == original

    for jobs, method in ((1, "Transaction"), (3, "Staging")):
        postgres.sql(f"SET ROLE {roles[0]}; {SPOIL}", name)
        spoiled = dump_text(postgres, name)
        result = assert_restores(holdfast, "--overwrite", "--jobs", jobs)
        assert (result["artifacts"][0]["method"], dump_text(postgres, name)) == (method, original)
    holdfast.restore("--backup", result["safetyBackupId"], "--overwrite")
    assert (dump_text(postgres, name), helper_databases(postgres)) == (spoiled, [])

    with Postgres(programs=postgres.programs) as new:
        create_roles(new, roles)
        assert_restores(holdfast, "--port", new.port)
        assert dump_text(new, name) == original


def test_everything_comes_back_in_a_whole_server(holdfast, own_postgres):
    server = own_postgres
    name, roles = create_everything(server, True)
    server.sql("""CREATE DATABASE "odd name's" IS_TEMPLATE true; CREATE TABLE notes AS SELECT 1""")
    server.sql("CREATE SCHEMA helpers", "template1")
    names = [name, "odd name's", "postgres", "template1"]
    original = [dump_text(server, each) for each in names]
    use_cluster(holdfast, server, extraArgs=["--clean", "--if-exists"])
    passed(holdfast.backup())
    server.sql(f"SET ROLE {roles[0]}; {SPOIL}", name)
    server.sql("DROP TABLE notes")
    assert_restores(holdfast, "--overwrite")
    assert [dump_text(server, each) for each in names] == original
    with Postgres(programs=server.programs) as new:
        assert_restores(holdfast, "--port", new.port)
        assert [dump_text(new, each) for each in names] == original


def test_what_the_server_prints_otherwise_after_a_restore_is_no_difference(holdfast, postgres):
    name = postgres.create(unique("shop"))
    postgres.sql(
        """CREATE TABLE t (state varchar(9) DEFAULT 'new' CHECK (state IN ('new', 'paid')), n int,
        d date DEFAULT 'now'::text::date,
            CHECK (n BETWEEN 1 AND 9 AND n <> 5 AND state NOT IN ('x', 'y')));
        CREATE INDEX ON t (n) WHERE state IN ('new', 'paid'); CREATE POLICY p ON t USING (state IN ('new', 'x'));
        CREATE VIEW v AS SELECT 'a' AS kind, NULL AS nothing, -1 AS n, n + 1 FROM t WHERE state IN ('new', 'paid')
            UNION ALL SELECT 'b', NULL, 2.5, 3 FROM t JOIN t u USING (n) WHERE EXISTS (SELECT 1, 'x' FROM t);
        CREATE DOMAIN code AS varchar(3) CHECK (VALUE IN ('a', 'b')); INSERT INTO t (n) VALUES (1);
        DROP SCHEMA IF EXISTS old; ALTER SCHEMA public RENAME TO old""",
        name,
    )
    use(holdfast, postgres, name)
    passed(holdfast.backup())
    assert_restores(holdfast, "--overwrite")
    assert postgres.sql("SELECT count(*), to_regnamespace('public') FROM old.t", name) == "1|"
