"""A stored backup of each format version. They are never made anew, and their keys protect nothing."""

import shutil

import pytest

from harness.paths import ROOT
from support.runner import numbers


@pytest.mark.parametrize("version", [1])
def test_every_format_still_opens(holdfast, version):
    fixture = ROOT / "tests" / "fixtures" / f"format-{version}"
    shutil.copytree(fixture / "store", holdfast.disk)
    holdfast.key = fixture / "key"
    assert holdfast.restored_bytes() == numbers(1000)
