"""The suite that every source passes, on each current server."""

import pytest

from runner.source.test_sources import *
from support.current import marks

POSTGRES_KINDS = ["postgres", "postgres-plain", "postgres-directory"]
KINDS_OF = {
    "postgres-18": POSTGRES_KINDS,
    "postgres-17": POSTGRES_KINDS,
    "mysql-9": ["mariadb"],
    "mariadb-11": ["mariadb"],
    "valkey-9": ["redis"],
    "redis-8": ["redis"],
}
pytestmark = pytest.mark.parametrize(
    ("release", "subject"),
    [pytest.param(name, kind, marks=marks(name)) for name, kinds in KINDS_OF.items() for kind in kinds],
    indirect=True,
)
