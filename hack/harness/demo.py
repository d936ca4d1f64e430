"""The story that hack/demo tells, once the cluster or the runner is there."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from harness import kube
from harness.paths import PROGRAMS, ROOT
from harness.postgres import SAMPLE_DATA, Postgres, literal
from harness.processes import run, wait_for
from harness.receiver import Receiver
from harness.s3 import S3

RESTORE = """\
apiVersion: holdfast.dev/v1
kind: BackupRestore
metadata: {name: shop-copy}
spec:
  scheduleName: shop
  database: shop_copy
  identitySecretRef: {name: key, key: identity}
"""


def say(text: str) -> None:
    print(f"\n==> {text}", flush=True)


def show(command: str) -> None:
    print(f"$ {command}", flush=True)
    subprocess.run(shlex.split(command), check=True)


def readme_example(recipient: str) -> str:
    example = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    return str(example).replace("age1...", recipient)


def secrets(postgres: Postgres, s3: S3) -> list[kube.Manifest]:
    return [kube.secret("db", password=postgres.password), kube.secret("s3", id=s3.access_key, secret=s3.secret_key)]


def await_success(kind: str) -> None:
    def final_status() -> dict[str, str] | None:
        statuses = [item["status"] for item in json.loads(kube.kubectl("get", kind, "-o", "json"))["items"]]
        return next((status for status in statuses if "completionTime" in status), None)

    status = wait_for(final_status, f"the {kind} to end", 180, 0.5)
    if status["phase"] != "Succeeded":
        raise SystemExit(f"the {kind} failed: {status['message']}")


def on_the_cluster(example: str, postgres: Postgres, s3: S3, hooks: Receiver) -> None:
    say("installing the chart")
    kube.install_chart()
    services = [("db", 5432, postgres.port), ("s3", 7070, s3.port), ("hooks", 80, hooks.port)]
    kube.apply(
        "default", *secrets(postgres, s3), *(part for service in services for part in kube.node_service(*service))
    )
    say("applying the README's example; the cluster gets only the public key")
    Path("shop.yaml").write_text(example)
    print(example)
    show("kubectl apply -f shop.yaml")
    await_success("backuprun")
    wait_for(lambda: "Healthy" in kube.kubectl("get", "backupschedule"), "the schedule's status")
    show("kubectl get holdfast")
    say("the proof")
    print(
        kube.kubectl("get", "backupschedule/shop", "-o", 'jsonpath={.status.conditions[?(@.type=="Verified")].message}')
    )
    say("restoring under a new name; only now does the cluster see the private key")
    Path("restore.yaml").write_text(RESTORE)
    print(RESTORE)
    show("kubectl create secret generic key --from-file=identity=backup.key")
    show("kubectl apply -f restore.yaml")
    await_success("backuprestore")
    show("kubectl get backuprestore")
    show("kubectl delete secret key")


def with_the_runner(example: str, postgres: Postgres, s3: S3, hooks: Receiver) -> None:
    say("the README's example with no cluster, pointed at the servers on loopback")
    local = example.replace("host: db", f"host: {postgres.host}, port: {postgres.port}")
    local = local.replace("http://s3:7070", s3.endpoint).replace("http://hooks.default/backup", hooks.url)
    Path("shop.yaml").write_text(f"{local}---\n{yaml.safe_dump_all(secrets(postgres, s3))}")
    print(local)
    show("holdfast run -f shop.yaml")
    show("holdfast status")
    show("holdfast list -f shop.yaml")
    show("holdfast restore -f shop.yaml --identity backup.key --latest --database shop_copy")


def main(mode: str) -> None:
    host = kube.NODE_IP if mode == "cluster" else "127.0.0.1"
    say("starting PostgreSQL with sample data, an S3 server and a webhook receiver")
    with tempfile.TemporaryDirectory() as work, Postgres(host) as postgres, S3(host) as s3, Receiver(host) as hooks:
        os.chdir(work)
        os.environ.update(PATH=f"{PROGRAMS}:{os.environ['PATH']}", HOLDFAST_STATE_DIR=work, no_proxy="*")
        postgres.sql(f"CREATE ROLE backup LOGIN CREATEDB PASSWORD {literal(postgres.password)}")
        postgres.sql("CREATE DATABASE shop OWNER backup")
        postgres.sql(f"SET ROLE backup; {SAMPLE_DATA.format(orders=100_000)}", "shop")
        bucket = s3.create("backups")
        key = run("holdfast", "keygen")
        Path("backup.key").write_text(key)
        example = readme_example(re.findall(r"age1\w+", key)[0])
        (on_the_cluster if mode == "cluster" else with_the_runner)(example, postgres, s3, hooks)
        say("the webhook")
        print(
            json.dumps(
                wait_for(lambda: hooks.payloads("backup_success"), "the webhook")[0], indent=2, ensure_ascii=False
            )
        )
        say("the bucket")
        print(*sorted(path.relative_to(bucket) for path in bucket.glob("default/*/*/*")), sep="\n")
        say("comparing each table's rows: name, count and hash")
        original, copy = postgres.fingerprint("shop"), postgres.fingerprint("shop_copy")
        print(f"shop:\n{original}\nshop_copy:\n{copy}")
        if original != copy:
            raise SystemExit("the rows differ")
        say("the restored rows are the same; cleaning up")


if __name__ == "__main__":
    main(sys.argv[1])
