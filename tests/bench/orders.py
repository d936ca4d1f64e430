"""The benchmark's database, and the check that a backup holds all of it."""

from harness.paths import ROOT
from harness.processes import run

DATABASE = "bench"
ROWS = 3_000_000
TO_SQL = "| pg_restore --file -"


def load(postgres, scale):
    print(f"loading hack/orders.sql at {scale} times its size", flush=True)
    script = (ROOT / "hack" / "orders.sql").read_text()
    assert str(ROWS) in script
    postgres.sql(script.replace(str(ROWS), str(ROWS * scale)) + "CHECKPOINT;", postgres.create(DATABASE))


def rows_in(script, environment):
    """The checksum and the size of the rows in the SQL that `script` prints."""
    return run("bash", "-eo", "pipefail", "-c", f"{script} | LC_ALL=C grep -a '^[0-9]' | cksum", env=environment)
