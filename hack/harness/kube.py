"""The throwaway cluster, from inside `hack/cluster exec`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.paths import CHART
from harness.processes import run

NODE_IP = "10.88.0.1"
NODE_IPV6 = "fd00:88::1"
SYSTEM_NAMESPACE = "holdfast-system"
IMAGE = "localhost/holdfast:dev"
LOCAL_IMAGES = (
    "image.repository=localhost/holdfast",
    "image.tag=dev",
    "toolsImages.postgres=localhost/postgres:{version}",
    "toolsImages.mongodb=localhost/mongo:{version}",
)
Manifest = Mapping[str, Any]


def kubectl(*arguments: str, stdin: str | None = None) -> str:
    if "HOLDFAST_CLUSTER_DIR" not in os.environ:
        raise RuntimeError("this runs only under hack/cluster exec, never against your own cluster")
    return run("kubectl", *arguments, stdin=stdin)


def apply(namespace: str, *manifests: Manifest) -> None:
    items = json.dumps({"apiVersion": "v1", "kind": "List", "items": manifests})
    kubectl("apply", "--namespace", namespace, "-f", "-", stdin=items)


def namespace_manifest(name: str) -> Manifest:
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}}


def secret(name: str, **values: str) -> Manifest:
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": values}


def node_service(name: str, port: int, node_port: int) -> list[Manifest]:
    """A Service for a server that runs on the node."""
    metadata = {"name": name, "labels": {"kubernetes.io/service-name": name}}
    return [
        {"apiVersion": "v1", "kind": "Service", "metadata": {"name": name}, "spec": {"ports": [{"port": port}]}},
        {
            "apiVersion": "discovery.k8s.io/v1",
            "kind": "EndpointSlice",
            "metadata": metadata,
            "addressType": "IPv4",
            "endpoints": [{"addresses": [NODE_IP]}],
            "ports": [{"name": "", "port": node_port}],
        },
    ]


def install_chart(*settings: str, chart: Path = CHART) -> None:
    apply(SYSTEM_NAMESPACE, namespace_manifest(SYSTEM_NAMESPACE))
    values = [f"--set={setting}" for setting in (*LOCAL_IMAGES, *settings)]
    run("helm", "upgrade", "--install", "holdfast", chart, "-n", SYSTEM_NAMESPACE, "--wait", "--timeout=3m", *values)
