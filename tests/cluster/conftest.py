import pytest

from harness import kube
from support.specs import postgres_source, unique
from support.tenant import Tenant


@pytest.fixture(scope="session")
def host():
    return kube.NODE_IP


@pytest.fixture
def new_tenant(tmp_path, s3):
    made = []

    def make():
        made.append(Tenant(tmp_path / str(len(made)), s3))
        return made[-1]

    yield make
    for each in made:
        print(each.describe())  # shown only for a test that failed
        each.kubectl("delete", "holdfast", "--all", "--wait=false")
        kube.kubectl("delete", "namespace", each.namespace, "--wait=false", "--ignore-not-found")


@pytest.fixture
def tenant(new_tenant):
    return new_tenant()


@pytest.fixture
def shop(tenant, postgres):
    name = postgres.create(unique("shop"), orders=5000)
    tenant.spec["source"] = postgres_source(postgres, name)
    return name


@pytest.fixture
def chart():
    """Installs the chart with other values, and puts it back afterwards."""
    yield kube.install_chart
    kube.install_chart()


@pytest.fixture
def no_controller(chart):
    chart("replicas=0")
    kube.kubectl("-n", kube.SYSTEM_NAMESPACE, "wait", "pods", "--all", "--for=delete", "--timeout=60s")
