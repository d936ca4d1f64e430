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

OWNER_PASSWORD = "the owner's own"
ACCIDENT = """\
DELETE FROM orders WHERE id > 1000;
CREATE TABLE vouchers AS SELECT g AS id FROM generate_series(1, 50) g;
"""


def say(text: str) -> None:
    print(f"\n==> {text}", flush=True)


def show(command: str) -> str:
    print(f"$ {command}", flush=True)
    done = subprocess.run(shlex.split(command), stdout=subprocess.PIPE, text=True, check=False)
    print(done.stdout, end="", flush=True)
    done.check_returncode()
    return done.stdout


def readme_example(recipient: str) -> str:
    example = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    return str(example).replace("age1...", recipient)


def secrets(postgres: Postgres, s3: S3) -> list[kube.Manifest]:
    return [
        kube.secret("db", password=postgres.password),
        kube.secret("db-owner", password=OWNER_PASSWORD),
        kube.secret("s3", id=s3.access_key, secret=s3.secret_key),
    ]


def await_success(kind: str) -> None:
    def final_status() -> dict[str, str] | None:
        statuses = [item["status"] for item in json.loads(kube.kubectl("get", kind, "-o", "json"))["items"]]
        return next((status for status in statuses if "completionTime" in status), None)

    status = wait_for(final_status, f"the {kind} to end", 180, 0.5)
    if status["phase"] != "Succeeded":
        raise SystemExit(f"the {kind} failed: {status['message']}")


def on_the_cluster(example: str, postgres: Postgres, s3: S3, hooks: Receiver) -> str:
    """Backs up, and gives the command that restores."""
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
    say("the trial restore")
    print(
        kube.kubectl("get", "backupschedule/shop", "-o", 'jsonpath={.status.conditions[?(@.type=="Verified")].message}')
    )
    return "kubectl holdfast restore shop"


def with_the_runner(example: str, postgres: Postgres, s3: S3, hooks: Receiver) -> str:
    """The same with no cluster."""
    say("the README's example with no cluster, pointed at the servers on loopback")
    local = example.replace("host: db", f"host: {postgres.host}, port: {postgres.port}")
    local = local.replace("http://s3:7070", s3.endpoint).replace("http://hooks.default/backup", hooks.url)
    Path("shop.yaml").write_text(f"{local}---\n{yaml.safe_dump_all(secrets(postgres, s3))}")
    print(local)
    show("holdfast run -f shop.yaml")
    show("holdfast status")
    show("holdfast list -f shop.yaml")
    return "holdfast restore -f shop.yaml"


def compare(postgres: Postgres, expected: str, what: str) -> None:
    found = postgres.fingerprint("shop")
    print(f"each table's name, rows and hash:\n{found}")
    if found != expected:
        raise SystemExit(f"the rows differ from those {what}:\n{expected}")
    print(f"the rows are the same as {what}")


def overwrite_and_undo(restore: str, postgres: Postgres) -> None:
    backed_up = postgres.fingerprint("shop")
    say("the live database changes")
    print(ACCIDENT, end="")
    postgres.sql(f"SET ROLE owner; {ACCIDENT}", "shop")
    live = postgres.fingerprint("shop")
    say("the plan of an overwrite; only a restore sees the private key and the owner's password")
    overwrite = f"{restore} --identity backup.key --latest --overwrite"
    show(f"{overwrite} --dry-run")
    compare(postgres, live, "before the dry run")
    say("overwriting the live database")
    (undo,) = re.findall("To undo it: (.*)", show(overwrite))
    compare(postgres, backed_up, "in the backup")
    say("undoing that")
    show(undo)
    compare(postgres, live, "before the overwrite")


def main(mode: str) -> None:
    host = kube.NODE_IP if mode == "cluster" else "127.0.0.1"
    say("starting PostgreSQL with sample data, an S3 server and a webhook receiver")
    with tempfile.TemporaryDirectory() as work, Postgres(host) as postgres, S3(host) as s3, Receiver(host) as hooks:
        os.chdir(work)
        os.environ.update(PATH=f"{PROGRAMS}:{os.environ['PATH']}", HOLDFAST_STATE_DIR=work, no_proxy="*")
        postgres.sql(f"CREATE ROLE backup LOGIN PASSWORD {literal(postgres.password)} IN ROLE pg_read_all_data")
        postgres.sql(f"CREATE ROLE owner LOGIN PASSWORD {literal(OWNER_PASSWORD)}; CREATE DATABASE shop OWNER owner")
        postgres.sql(f"SET ROLE owner; {SAMPLE_DATA.format(orders=100_000)}", "shop")
        bucket = s3.create("backups")
        key = run("holdfast", "keygen")
        Path("backup.key").write_text(key)
        example = readme_example(re.findall(r"age1\w+", key)[0])
        restore = (on_the_cluster if mode == "cluster" else with_the_runner)(example, postgres, s3, hooks)
        say("the webhook")
        print(
            json.dumps(
                wait_for(lambda: hooks.payloads("backup_success"), "the webhook")[0], indent=2, ensure_ascii=False
            )
        )
        say("the bucket")
        print(*sorted(path.relative_to(bucket) for path in bucket.glob("default/*/*/*")), sep="\n")
        overwrite_and_undo(restore, postgres)
        say("cleaning up")


if __name__ == "__main__":
    main(sys.argv[1])
