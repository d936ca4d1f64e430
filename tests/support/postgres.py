"""PostgreSQL databases and logins for a test, and their state as the stock tools tell it."""

import re
from pathlib import Path

from harness.postgres import literal
from harness.processes import run, wait_for
from support.specs import postgres_source, unique

EVERYTHING = Path(__file__).with_name("postgres_everything.sql").read_text()


def create_login(server, options="", name=None):
    """It has the superuser's password, which the schedule's Secret holds."""
    name = name or unique("app")
    server.sql(f"CREATE ROLE {name} LOGIN PASSWORD {literal(server.password)} {options}")
    return name


def create_owned(server, owner, script, name=None):
    name = name or unique("shop")
    server.sql(f"CREATE DATABASE {name} OWNER {owner}")
    server.sql(f"SET ROLE {owner};\n{script}", name)
    return name


def use(holdfast, server, database, level="restore", **options):
    holdfast.spec.update(source=postgres_source(server, database, **options), verify={"level": level})


def use_cluster(holdfast, server, level="restore", **options):
    use(holdfast, server, None, level, format="cluster", **options)
    del holdfast.spec["source"]["postgres"]["databases"]


def sort_copy(found):
    """A restore may put inherited columns in another order, and rows in any."""
    columns = found[2].split(", ")
    rows = sorted(sorted(zip(columns, row.split("\t"), strict=True)) for row in found[3].split("\n")[:-1])
    return "\n".join([found[1], *map(str, rows)])


def dump_text(server, database):
    """All that pg_dump knows of it but its name: the schema in order, and the settings and rows in any."""
    pg_dump = server.programs / "pg_dump"
    text = run(pg_dump, "--create", "--no-subscriptions", env=server.environment(database)).replace(database, "NAME")
    text = re.sub(r"^(\\(un)?restrict|--).*\n", "", text, flags=re.MULTILINE)
    settings = r"(^ALTER DATABASE NAME SET .*\n)+"
    text = re.sub(settings, lambda lines: "".join(sorted(lines[0].splitlines(True))), text, flags=re.MULTILINE)
    return re.sub(r"^(COPY [^(\n]*)\((.*)\) FROM stdin;\n((?:.*\n)*?)\\\.$", sort_copy, text, flags=re.MULTILINE)


def helper_databases(server):
    return server.sql("SELECT datname FROM pg_database WHERE datname LIKE 'holdfast\\_%'").split()


def await_no_session(server):
    sessions = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'holdfast'"
    wait_for(lambda: not server.sql(sessions), "the runner's sessions to end")


def passed(result):
    assert (result["verification"]["result"], result.get("warnings")) == ("Passed", None), result
    return result
