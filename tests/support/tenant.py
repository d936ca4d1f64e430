"""One namespace on the real cluster, with a bucket and a schedule of its own."""

import json
import os
from datetime import datetime
from pathlib import Path

from harness import kube
from harness.processes import wait_for
from support.runner import Runner
from support.specs import SECRET_VALUES, make_key, s3_destination, schedule_manifest, shell_source, unique

FINAL = ("Succeeded", "PartiallyFailed", "Failed", "Skipped")
FAR_OFF = "0 0 29 2 *"
RESTRICTED = {
    "runAsNonRoot": True,
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "seccompProfile": {"type": "RuntimeDefault"},
}


def resource(kind, name, **spec):
    return {"apiVersion": "holdfast.dev/v1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def condition(status, kind):
    return next((each for each in status.get("conditions", []) if each["type"] == kind), {})


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


class Tenant:
    def __init__(self, directory, s3):
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.namespace = unique("t")
        self.key = directory / "backup.key"
        self.recipient = make_key(self.key)
        self.bucket = s3.create(self.namespace)
        self.spec = {
            "schedule": FAR_OFF,
            "source": shell_source("seq 20000"),
            "encryption": {"age": {"recipients": [self.recipient]}},
            "destinations": [s3_destination(s3, self.namespace)],
            "retry": {"attempts": 1, "requestBudget": "1s"},
        }
        self.create()

    def create(self):
        self.apply(kube.namespace_manifest(self.namespace), kube.secret("login", **SECRET_VALUES))

    def kubectl(self, *arguments, stdin=None):
        return kube.kubectl("--namespace", self.namespace, *arguments, stdin=stdin)

    def apply(self, *manifests):
        kube.apply(self.namespace, *manifests)

    def items(self, kind, *arguments):
        return json.loads(self.kubectl("get", kind, "-o", "json", *arguments))["items"]

    def get(self, what):
        return json.loads(self.kubectl("get", what, "-o", "json"))

    def wait(self, probe, what, limit=120):
        return wait_for(probe, what, limit, interval=0.7)

    def status(self, what, accept=lambda status: status.get("phase") in FINAL, limit=120):
        """Waits for a status that `accept` likes; by default a final one."""
        seen = {}

        def probe():
            seen.clear()
            seen.update(self.get(what).get("status", {}))
            return accept(seen)

        try:
            self.wait(probe, what, limit)
        except TimeoutError as error:
            raise AssertionError(f"{error}; its status is {seen}") from None
        return seen

    def schedule(self, name="shop", **changes):
        self.spec.update(changes)
        self.apply(schedule_manifest(name, self.spec))

    def start(self, schedule="shop", name=None, **spec):
        name = name or unique("run")
        self.apply(resource("BackupRun", name, scheduleName=schedule, **spec))
        return f"backuprun/{name}"

    def backup(self, schedule="shop", phase="Succeeded", **spec):
        status = self.status(self.start(schedule, **spec))
        assert status["phase"] == phase, status
        return status

    def start_restore(self, **spec):
        name = unique("restore")
        key = {"identitySecretRef": {"name": "key", "key": "identity"}}
        self.apply(
            kube.secret("key", identity=self.key.read_text()),
            resource("BackupRestore", name, **{"scheduleName": "shop", **key, **spec}),
        )
        return f"backuprestore/{name}"

    def finished_runs(self):
        return [run for run in self.items("backupruns") if run["status"].get("phase") in FINAL]

    def event_reasons(self, what):
        return {
            event["reason"]
            for event in self.items("events", "--field-selector", f"involvedObject.name={what.split('/')[1]}")
        }

    def artifact(self, status, schedule="shop", root=None):
        folder = (root or self.bucket) / "holdfast" / self.namespace / schedule / status["backupId"]
        (path,) = (path for path in folder.glob("*.zst*") if ".fingerprint." not in path.name)
        return path

    def volume(self, name, mode="ReadWriteOnce"):
        """A free volume. Gives its directory on the node, and the spec of a claim that binds it."""
        path = Path(os.environ["HOLDFAST_CLUSTER_DIR"]) / "volumes" / f"{self.namespace}-{name}"
        path.mkdir(parents=True)
        common = {"accessModes": [mode], "storageClassName": path.name}
        on_the_node = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": ["node"]}]}
        volume = {
            **common,
            "capacity": {"storage": "1Gi"},
            "local": {"path": str(path)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [on_the_node]}},
        }
        self.apply({"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": path.name}, "spec": volume})
        return path, {**common, "resources": {"requests": {"storage": "1Gi"}}}

    def claim(self, name, mode="ReadWriteOnce"):
        """A bound claim. Gives its directory on the node."""
        path, spec = self.volume(name, mode)
        self.apply({"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": {"name": name}, "spec": spec})
        return path

    def evict(self, pod):
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        path = f"/api/v1/namespaces/{self.namespace}/pods/{pod}/eviction"
        self.kubectl("create", "--raw", path, "-f", "-", stdin=json.dumps(eviction))

    def mutate(self, plural, additions, sign):
        """Adds CEL values at paths of each new pod or Job, as a webhook would. Waits until one shows `sign`."""
        self.kubectl("label", "namespace", self.namespace, "pod-security.kubernetes.io/enforce-")
        patches = ", ".join(f'JSONPatch{{op: "add", path: "{path}", value: {value}}}' for path, value in additions)
        rule = {"apiGroups": ["", "batch"], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": [plural]}
        ours = {"matchLabels": {"kubernetes.io/metadata.name": self.namespace}}
        policy = {
            "matchConstraints": {"resourceRules": [rule], "namespaceSelector": ours},
            "reinvocationPolicy": "Never",
            "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": f"[{patches}]"}}],
        }
        common = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": self.namespace}}
        self.apply(
            {**common, "kind": "MutatingAdmissionPolicy", "spec": policy},
            {**common, "kind": "MutatingAdmissionPolicyBinding", "spec": {"policyName": self.namespace}},
        )
        containers = [{"name": "probe", "image": kube.IMAGE}]
        pod = {"restartPolicy": "Never", "schedulingGates": [{"name": "probe"}], "containers": containers}
        probe = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "probe"}, "spec": pod}
        if plural == "jobs":
            probe |= {"apiVersion": "batch/v1", "kind": "Job", "spec": {"template": {"spec": pod}}}
        create = ["create", "--dry-run=server", "-o", "json", "-f", "-"]
        self.wait(lambda: self.items("serviceaccounts"), "the default ServiceAccount")
        self.wait(lambda: sign in self.kubectl(*create, stdin=json.dumps(probe)), "the policy to apply")

    def pod(self, name, script="exec sleep 3600", labels=None, spec=None, **container):
        """Starts an application's pod, from the one image there is."""
        container = {
            "name": "app",
            "image": kube.IMAGE,
            "command": ["sh", "-c", script],
            "securityContext": RESTRICTED,
            **container,
        }
        metadata = {"name": name, "labels": labels or {"app": name}}
        self.wait(lambda: self.items("serviceaccounts"), "the default ServiceAccount")
        self.apply(
            {
                "apiVersion": "v1",
                "kind": "Pod",
                "metadata": metadata,
                "spec": {"terminationGracePeriodSeconds": 0, "containers": [container], **(spec or {})},
            }
        )
        self.kubectl("wait", f"pod/{name}", "--for=condition=Ready", "--timeout=120s")

    def runner(self, schedule="shop"):
        """The command-line runner on the same spec and key."""
        directory = self.directory / unique("cli")
        directory.mkdir()
        runner = Runner(directory)
        runner.name, runner.namespace, runner.key, runner.spec = schedule, self.namespace, self.key, self.spec
        return runner

    def describe(self):
        return self.kubectl("get", "holdfast,pods", "-o", "wide")[-5000:]
