import random

import pytest

from harness.paths import POSTGRES_15
from support.point_in_time import server_with_ledger, use_point_in_time
from support.proxy import Proxy
from support.runner import Runner
from support.specs import postgres_source, s3_destination, unique
from support.telegram import TOKEN


@pytest.fixture(scope="session")
def host():
    return "127.0.0.1"


@pytest.fixture
def holdfast(tmp_path, sshd):
    runner = Runner(tmp_path)
    runner.secrets |= {**sshd.secrets, "token": TOKEN}
    return runner


@pytest.fixture
def shop(holdfast, postgres):
    """A database with sample data, which the schedule backs up."""
    name = postgres.create(unique("shop"), orders=5000)
    holdfast.spec["source"] = postgres_source(postgres, name)
    return name


@pytest.fixture
def proxy(s3):
    with Proxy(s3) as running:
        yield running


@pytest.fixture
def bucket(holdfast, s3, proxy):
    """The schedule's one destination, behind the proxy. Gives the folder of its prefix."""
    path = s3.create(unique("bucket"))
    holdfast.spec["destinations"] = [s3_destination(proxy, path.name, partSize="5Mi")]
    return path / "holdfast"


@pytest.fixture
def big(holdfast):
    """A source of three parts that does not compress. Gives its bytes."""
    data = random.Random(1).randbytes(12_000_000)
    (holdfast.directory / "big").write_bytes(data)
    holdfast.spec["source"] = {"command": {"argv": ["cat", str(holdfast.directory / "big")]}}
    return data


@pytest.fixture
def postgres_programs():
    return POSTGRES_15


@pytest.fixture
def primary(holdfast, host, postgres_programs):
    """A server of its own with a table "ledger", which the schedule backs up with pointInTime."""
    with server_with_ledger(host, postgres_programs) as server:
        use_point_in_time(holdfast, server)
        yield server
