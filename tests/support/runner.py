"""Drives the real holdfast program."""

import json
import os
import shutil
import subprocess
from datetime import UTC, datetime

from harness.paths import HOLDFAST
from support.servers import MONGOD
from support.specs import SECRET_VALUES, assert_no_secret, make_key, schedule_manifest, shell_source

SANITIZER_EXIT = "exitcode=99"
FAULTY = HOLDFAST.with_name("holdfast-faulty")  # see tests/tools/faults.c


class Runner:
    """One schedule, "shop", in a directory of its own. Change `spec` and `secrets` between commands."""

    def __init__(self, directory):
        self.directory = directory
        self.name = "shop"
        self.namespace = "default"
        self.key = directory / "key"
        self.disk = directory / "disk"
        self.file = directory / "schedule.json"
        self.request_budget = "1s"  # unless `spec` has one, so that a dead store costs no minutes
        self.secrets = dict(SECRET_VALUES)
        self.environment = {
            **os.environ,
            "HOLDFAST_STATE_DIR": str(directory / "state"),
            "PATH": f"{os.environ['PATH']}:{MONGOD.parent}",
            "ASAN_OPTIONS": SANITIZER_EXIT,
            "UBSAN_OPTIONS": SANITIZER_EXIT,
            "TSAN_OPTIONS": SANITIZER_EXIT,
        }
        self.spec = {
            "schedule": "@daily",
            "source": shell_source("seq 20000"),
            "encryption": {"age": {"recipients": [make_key(self.key)]}},
            "destinations": [self.volume("disk")],
            "retry": {"attempts": 1},
        }

    def volume(self, name, **extra):
        return {"name": name, "volume": {"path": str(self.directory / name), **extra}}

    def argv(self, command, *arguments):
        secret = {
            "kind": "Secret",
            "metadata": {"name": "login", "namespace": self.namespace},
            "stringData": self.secrets,
        }
        spec = self.spec
        if command != "validate" and isinstance(spec.get("retry", {}), dict):
            spec = spec | {"retry": {"requestBudget": self.request_budget} | spec.get("retry", {})}
        items = [schedule_manifest(self.name, spec, namespace=self.namespace), secret]
        self.file.write_text(json.dumps({"kind": "List", "items": items}))
        return [HOLDFAST, command, "-f", self.file, *map(str, arguments)]

    def bare(self, *argv, code=0, stdin=""):
        done = subprocess.run(
            [HOLDFAST, *map(str, argv)], env=self.environment, input=stdin, capture_output=True, text=True
        )
        assert done.returncode == code, done.stdout + done.stderr
        assert_no_secret(done.stdout + done.stderr)
        return done

    def __call__(self, *arguments, code=0):
        return self.bare(*self.argv(*arguments)[1:], code=code)

    def json(self, *arguments, code=0):
        return json.loads(self(*arguments, "-o", "json", code=code).stdout)

    def start(self, *arguments):
        return subprocess.Popen(self.argv(*arguments), env=self.environment, stdout=subprocess.PIPE, text=True)

    def backup(self, code=0):
        return self.json("run", code=code)

    def ids(self, *arguments):
        return [backup["id"] for backup in self.json("list", *arguments)]

    def restore(self, *arguments, code=0):
        return self.json("restore", "--identity", self.key, *arguments, code=code)

    def restored_bytes(self, *choice):
        """The one artifact of a backup, by default the latest."""
        target = self.directory / "restored"
        shutil.rmtree(target, ignore_errors=True)
        self.restore(*(choice or ["--latest"]), "--to", target)
        (artifact,) = target.iterdir()
        return artifact.read_bytes()

    def folder(self, backup_id="", root=None):
        return (root or self.disk) / self.namespace / self.name / backup_id

    def artifact(self, backup_id, root=None):
        (path,) = (path for path in self.folder(backup_id, root).glob("*.zst*") if ".fingerprint." not in path.name)
        return path

    def clone(self, backup_id, time, root=None):
        """Makes a whole backup of another date from a real one."""
        when = time if isinstance(time, datetime) else datetime.fromisoformat(time)
        new_id = f"{self.name}_{when.astimezone(UTC):%Y-%m-%dT%H%M%SZ}_c10e"
        (manifest,) = shutil.copytree(self.folder(backup_id, root), self.folder(new_id, root)).glob("manifest*.json")
        manifest.write_text(manifest.read_text().replace(backup_id, new_id))
        return new_id


def numbers(count=20000):
    """What the default source writes."""
    return "".join(f"{number}\n" for number in range(1, count + 1)).encode()
