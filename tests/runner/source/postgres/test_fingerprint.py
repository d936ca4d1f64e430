"""A dump that differs from its source fails the trial, and a scratch server that differs from it does not."""

import json
import subprocess

import pytest

from support.engines import shadow
from support.postgres import create_login, dump_text, passed, use
from support.specs import flip_bit, open_with_stock_tools, unique

SHOP = """
CREATE TABLE prices (id serial PRIMARY KEY, price float8, name text);
INSERT INTO prices (price, name) VALUES (pi(), 'pie');
CREATE INDEX by_name ON prices (name); GRANT SELECT ON prices TO {role}; CREATE TABLE own ();
ALTER TABLE own OWNER TO {role};
CREATE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1'; SELECT lo_from_bytea(7, 'abc');
ALTER DATABASE :"DBNAME" SET work_mem = '9MB';
"""


@pytest.fixture
def prices(holdfast, postgres):
    name = postgres.create(unique("shop"))
    postgres.sql(SHOP.format(role=create_login(postgres)), name)
    use(holdfast, postgres, name, format="plain")
    return name


def damage_dumps(holdfast, edit):
    shadow(holdfast, "pg_dump", f"""$real "$@" | sed -e '{edit}'""")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("s/\\tpie$/\\tpiE/", '"prices" differs from the source in its content'),
        ("/^CREATE INDEX/d", 'index "by_name" is missing'),
        ("/^GRANT SELECT/d", "the grant to"),
        ("/setval/d", '"prices_id_seq" differs from the source in its value'),
        ("/^ALTER TABLE public.own OWNER/d", '"own" differs from the source in its owner'),
        ("s/SELECT 1/SELECT 2/", "in its definition"),
        ("s/x616263/x616264/", "the large objects"),
    ],
)
def test_damage_that_keeps_the_row_counts_fails_the_trial(holdfast, prices, edit, words):
    damage_dumps(holdfast, edit)
    result = holdfast.backup(code=1)
    assert (result["verification"]["result"], result["reason"]) == ("Failed", "VerificationFailed")
    assert words in result["message"]


def test_rounded_numbers_fail_the_trial_and_the_backup_still_restores_by_its_id(holdfast, postgres, prices):
    use(holdfast, postgres, prices, extraArgs=["--extra-float-digits=-5"])
    rejected = holdfast.backup(code=1)["backupId"]
    assert holdfast.restore("--latest", "--database", copy := unique("copy"), code=1)["reason"] == "BackupNotFound"
    assert "failed a verification" in holdfast.restore("--backup", rejected, "--database", copy)["warnings"][0]
    assert postgres.sql("SELECT price FROM prices", copy) == "3.141592654"


def test_a_real_restore_is_compared_before_it_is_published(holdfast, postgres, prices):
    use(holdfast, postgres, prices)
    backup = passed(holdfast.backup())["backupId"]
    postgres.sql("INSERT INTO prices (name) VALUES ('newer')", prices)
    before = dump_text(postgres, prices)
    shadow(holdfast, "pg_restore", """$real "$@" | sed 's/\\tpie$/\\tcake/'""")
    result = holdfast.restore("--latest", "--overwrite", code=1)
    assert (result["reason"], '"prices"' in result["message"]) == ("FingerprintMismatch", True)
    assert dump_text(postgres, prices) == before
    result = holdfast.restore("--latest", "--overwrite", "--accept-differences")
    assert (result["artifacts"][0]["comparison"], postgres.sql("SELECT name FROM prices", prices)) == (
        "Accepted",
        "cake",
    )

    (stored,) = holdfast.folder(backup).glob("*.fingerprint.zst.age")
    lines = [json.loads(line) for line in open_with_stock_tools(stored, holdfast.key).splitlines()]
    assert ["value", "rows", '"public"."prices"', "", "1"] in lines
    flip_bit(stored)
    assert holdfast.json("verify", "--backup", backup, code=1)[0]["result"] == "Failed"
    assert "--accept-differences" in holdfast.restore("--latest", "--overwrite", code=1)["hint"]
    assert (
        holdfast.restore("--latest", "--overwrite", "--accept-differences")["artifacts"][0]["comparison"]
        == "NoFingerprint"
    )


def lack_an_extension(postgres, name):
    postgres.sql(
        "INSERT INTO pg_extension VALUES (99999999, 'only_in_the_cloud', 10, 2200, false, '1', NULL, NULL)", name
    )


def test_an_inconclusive_backup_counts_and_the_last_that_passed_stays(holdfast, postgres, prices):
    holdfast.spec["retention"] = {"keepLast": 1}
    proven = passed(holdfast.backup())["backupId"]
    lack_an_extension(postgres, prices)
    holdfast.backup()
    result = holdfast.backup()
    assert (result["phase"], result["verification"]["result"]) == ("Succeeded", "Inconclusive")
    assert all(words in result["verification"]["message"] for words in ("only_in_the_cloud", "toolsImage"))
    assert [(each["id"], each.get("inconclusive")) for each in holdfast.json("list")] == [
        (result["backupId"], True),
        (proven, None),
    ]
    copy = unique("copy")
    assert "only_in_the_cloud" in holdfast.restore("--latest", "--database", copy, code=1)["message"]
    restored = holdfast.restore("--latest", "--database", copy, "--accept-differences")
    assert (restored["backupId"], postgres.fingerprint(copy)) == (result["backupId"], postgres.fingerprint(prices))


def test_a_lacking_extension_excuses_nothing_else(holdfast, postgres, prices):
    lack_an_extension(postgres, prices)
    damage_dumps(holdfast, "s/\\tpie$/\\tpiE/")
    assert holdfast.backup(code=1)["verification"]["result"] == "Failed"


def test_too_little_room_is_inconclusive(holdfast, postgres, prices):
    holdfast.spec["verify"]["scratchSize"] = "8Mi"
    verification = holdfast.backup()["verification"]
    assert (verification["result"], "scratchSize" in verification["message"]) == ("Inconclusive", True)
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert dump_text(postgres, copy) == dump_text(postgres, prices)


def test_the_scratch_server_gets_a_locale_that_the_image_has_not_compiled(holdfast, own_postgres):
    server = own_postgres
    script = f"localedef --no-archive -i sv_SE -f UTF-8 {server.directory}/sv_SE.UTF-8"
    subprocess.run(script.split(), check=True)
    server.stop()
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("LOCPATH", str(server.directory))
        server.start()
    server.sql("CREATE DATABASE shop TEMPLATE template0 LOCALE 'sv_SE.UTF-8'")
    server.sql("CREATE TABLE t (v text CHECK (v < 'B'), m money DEFAULT 12.5); INSERT INTO t VALUES ('a')", "shop")
    use(holdfast, server, "shop")
    passed(holdfast.backup())
    holdfast.restore("--latest", "--database", "copy")
    assert dump_text(server, "copy") == dump_text(server, "shop")


def test_a_source_that_refuses_the_fingerprint_is_still_backed_up(holdfast, postgres, shop):
    postgres.sql("REVOKE EXECUTE ON FUNCTION pg_identify_object FROM PUBLIC", shop)
    use(holdfast, postgres, shop, user=create_login(postgres, "IN ROLE pg_read_all_data"))
    verification = holdfast.backup()["verification"]
    assert (verification["result"], "pg_identify_object" in verification["message"]) == ("Inconclusive", True)
    result = holdfast.restore("--latest", "--database", copy := unique("copy"), "--user", postgres.superuser)
    assert result["artifacts"][0]["comparison"] == "NoFingerprint"
    assert postgres.fingerprint(copy) == postgres.fingerprint(shop)
