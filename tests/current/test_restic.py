"""The tests of the restic store, on a current restic."""

from runner.store.restic.test_restic import *
from runner.store.restic.test_restic import assert_is_initialised
from support.current import on

pytestmark = on("restic")


def test_an_empty_google_bucket_is_initialised(holdfast):
    """Only here, since restic 0.14 cannot be pointed at another address. tests/unit/test_restic.c has its words."""
    assert_is_initialised(holdfast, "gs:bucket:/shop")
