"""The sanitized controller as a local process, under the chart's ServiceAccount, so that it can be killed."""

import json
import os
import signal
import urllib.error
import urllib.request
from pathlib import Path

from harness import kube
from harness.paths import PROGRAMS
from harness.processes import Service


def chart_token(*arguments):
    return kube.kubectl("-n", kube.SYSTEM_NAMESPACE, "create", "token", "holdfast", *arguments)


def lease():
    return json.loads(kube.kubectl("-n", kube.SYSTEM_NAMESPACE, "get", "lease/holdfast", "-o", "json"))["spec"]


class Controller(Service):
    stop_signal = signal.SIGTERM

    def __init__(self, *flags, api_port=6443):
        super().__init__()
        self.flags = flags
        self.token = self.directory / "token"
        self.token.write_text(chart_token())
        authority = Path(os.environ["HOLDFAST_CLUSTER_DIR"]) / "tls.crt"
        config = {
            "current-context": "c",
            "contexts": [{"name": "c", "context": {"cluster": "c", "user": "u", "namespace": kube.SYSTEM_NAMESPACE}}],
            "clusters": [
                {
                    "name": "c",
                    "cluster": {
                        "server": f"https://{kube.NODE_IP}:{api_port}",
                        "certificate-authority": str(authority),
                    },
                }
            ],
            "users": [{"name": "u", "user": {"tokenFile": "token"}}],
        }
        (self.directory / "kubeconfig").write_text(json.dumps(config))

    def command(self):
        listen = ["--listen-address", self.host, "--port", str(self.port)]
        return [
            PROGRAMS / "holdfast-controller",
            "--kubeconfig",
            self.directory / "kubeconfig",
            "--runner-image",
            kube.IMAGE,
            "--log-format",
            "json",
            *listen,
            *self.flags,
        ]

    def probe(self, path):
        try:
            return urllib.request.urlopen(f"http://{self.host}:{self.port}{path}").status
        except urllib.error.HTTPError as error:
            return error.code

    def messages(self):
        """Fails on a line that is no JSON, such as a sanitizer's."""
        text = (self.directory / "log").read_text()
        assert all(line.startswith("{") for line in text.splitlines()), text[-6000:]
        return [json.loads(line)["message"] for line in text.splitlines()]

    def leads(self):
        roles = [
            message for message in self.messages() if "leading as" in message or "waiting for the lease" in message
        ]
        return roles[-1:] == [f"leading as {lease().get('holderIdentity')}"]

    def crash_and_restart(self):
        self.process.kill()
        self.process.wait()
        self.start()

    def shut_down(self):
        process = self.process
        self.stop()
        assert (self.messages()[-1], process.returncode) == ("stopped", 0)
