"""docs/examples/gitops under Flux itself."""

import shutil
from urllib.parse import quote

import pytest
import yaml

from harness import kube
from harness.paths import EXAMPLES
from support.flux import BUILT, GitServer, KustomizeController, SourceController
from support.tenant import Tenant, condition, resource


class Repository:
    """The example's folders in Git, with its Kustomization pointed at one tenant."""

    def __init__(self, tenant, server):
        self.tenant, self.server, self.folder = tenant, server, server.directory / "apps/shop"
        shutil.copytree(EXAMPLES / "gitops", server.directory, dirs_exist_ok=True)
        self.edit("age1...", tenant.recipient)
        self.edit("bucket: backups", f"bucket: {tenant.namespace}")
        server.commit()
        _, applier = yaml.safe_load_all((server.directory / "flux/holdfast.yaml").read_text())
        applier["metadata"]["namespace"] = applier["spec"]["targetNamespace"] = tenant.namespace
        source = {
            "apiVersion": "source.toolkit.fluxcd.io/v1",
            "kind": "GitRepository",
            "metadata": {"name": applier["spec"]["sourceRef"]["name"]},
            "spec": {"interval": "2s", "url": server.url, "ref": {"branch": "main"}},
        }
        tenant.apply(source, applier)

    def edit(self, old, new, file="schedule.yaml"):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def add(self, file, manifest):
        (self.folder / file).write_text(yaml.safe_dump(manifest))
        self.edit("resources: [", f"resources: [{file}, ", "kustomization.yaml")

    def verdict(self):
        """Commits, and gives Flux's Ready condition once it has judged that commit."""
        revision = self.server.commit()

        def judged(status):
            ready = condition(status, "Ready").get("status")
            return revision in status.get("lastAttemptedRevision", "") and (
                ready == "False" or (ready == "True" and revision in status["lastAppliedRevision"])
            )

        return condition(self.tenant.status("kustomization/shop-backups", judged, 180), "Ready")


@pytest.fixture
def repository(tmp_path, s3, postgres):
    kube.kubectl("apply", "--server-side", "-f", str(BUILT / "crds"))
    kube.kubectl("wait", "crd", "--all", "--for=condition=Established")
    tenant = Tenant(tmp_path / "tenant", s3)
    uri = f"postgresql://{postgres.superuser}:{quote(postgres.password)}@{postgres.host}:{postgres.port}/postgres"
    secrets = [kube.secret("db", uri=uri), kube.secret("s3", id=s3.access_key, secret=s3.secret_key)]
    tenant.apply(*secrets, *kube.node_service("s3", 7070, s3.port))
    (tmp_path / "git").mkdir()
    with GitServer(tmp_path / "git") as server, SourceController(), KustomizeController():
        yield Repository(tenant, server)


def test_flux_applies_judges_and_prunes_the_example(repository, postgres):
    tenant = repository.tenant
    original = postgres.fingerprint(postgres.create("shop", orders=500))
    assert "BackupSchedule" in repository.verdict()["message"]  # the CRDs are not there yet
    kube.install_chart()
    tenant.status("kustomization/shop-backups", lambda status: condition(status, "Ready")["status"] == "True", 180)
    assert tenant.get("backupschedule/shop")["status"]["health"] == "NoBackupYet"

    repository.edit("  verify:", "  runNow: first\n  verify:")
    assert repository.verdict()["status"] == "True"
    settled = tenant.status("backupschedule/shop", lambda status: "lastRun" in status)
    assert (settled["health"], condition(settled, "Verified")["reason"]) == ("Healthy", "Restore")
    assert repository.verdict()["status"] == "True"
    assert (tenant.get("backupschedule/shop")["metadata"]["generation"], len(tenant.items("backupruns"))) == (2, 1)

    # Flux waits for a restore, and neither undoes its mark nor starts it again.
    tenant.apply(kube.secret("key", identity=tenant.key.read_text()))
    key = {"name": "key", "key": "identity"}
    restore = resource("BackupRestore", "copy", scheduleName="shop", databases=["shop"], identitySecretRef=key)
    restore["spec"]["database"] = "copy"
    repository.add("restore.yaml", restore)
    assert (repository.verdict()["status"], postgres.fingerprint("copy")) == ("True", original)
    stored = tenant.get("backuprestore/copy")
    assert (repository.verdict()["status"], tenant.get("backuprestore/copy")) == ("True", stored)

    repository.edit("  verify:", "  timeZone: Europe/Nowhere\n  verify:")
    verdict = repository.verdict()
    assert (verdict["reason"], "BackupSchedule" in verdict["message"]) == ("HealthCheckFailed", True)

    tenant.kubectl("delete", "kustomization/shop-backups")
    tenant.wait(lambda: not tenant.items("holdfast,jobs,pods"), "Flux to prune")
    assert list(tenant.bucket.glob(f"**/{settled['lastSuccess']['backupId']}/manifest.json"))
