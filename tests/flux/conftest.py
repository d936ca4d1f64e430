import pytest

from harness import kube


@pytest.fixture(scope="session")
def host():
    return kube.NODE_IP
