"""The suite that every store passes, and those tests of S3 that do not look into the server's files."""

import json
import re
import subprocess
from urllib.parse import urlencode

import pytest

from harness.processes import wait_for
from runner.store import test_outages, test_stores
from runner.store.s3 import test_s3, test_s3_features
from support.relay import Relay
from support.specs import ref, s3_destination, shell_source, unique


def adopt(module, *names):
    globals().update({name: getattr(module, name) for name in names})


@pytest.fixture
def store(holdfast, s3):
    with Relay(s3) as relay:
        holdfast.spec["destinations"] = [s3_destination(relay, s3.create(unique("bucket")).name, partSize="5Mi")]
        yield test_stores.Store(holdfast, relay)


@pytest.mark.parametrize("name", [name for name in vars(test_stores) if name.startswith("test_")])
def test_the_store_suite(store, name):
    getattr(test_stores, name)(store)


adopt(
    test_s3,
    "test_a_single_request_is_retried",
    "test_a_broken_download_resumes_by_range",
    "test_a_destination_that_dropped_out_is_filled_without_a_second_dump",
    "test_any_prefix_works",
    "test_a_wrong_key_and_a_trailing_newline",
)
adopt(
    test_s3_features,
    "versioned",
    "test_prune_spares_and_reports_locked_backups",
    "test_versions_stay_unless_they_are_to_go",
    "test_a_safety_backup_is_locked_like_any_other_and_never_cold",
    "test_a_manifest_goes_even_if_no_listing_of_versions_shows_it",
)
adopt(
    test_outages,
    "test_a_completion_that_goes_on_behind_a_gateway",
    "test_the_object_of_an_earlier_attempt_does_not_pass_for_this_one",
)


def test_a_backup_outlasts_a_restart_of_the_server(holdfast, s3, big, tmp_path):
    holdfast.spec["destinations"] = [s3_destination(s3, s3.create(unique("bucket")).name)]
    wait = "touch half; until [ -e go ]; do sleep 0.1; done"
    holdfast.spec["source"] = shell_source(f"cd {tmp_path}; echo >>dumps; cat big big big; {wait}; cat big big big")
    holdfast.spec["compression"] = {"algorithm": "none"}
    holdfast.request_budget = "3m"
    with subprocess.Popen(holdfast.argv("run"), env=holdfast.environment, stderr=subprocess.PIPE, text=True) as run:
        wait_for((tmp_path / "half").exists, "half of the dump")
        s3.stop()
        (tmp_path / "go").touch()
        assert any("trying again" in line for line in run.stderr)
        s3.start()
        run.communicate()
    assert (run.returncode, (tmp_path / "dumps").read_text()) == (0, "\n")
    assert holdfast.restored_bytes() == big * 6


def test_the_rights_in_the_manual_are_enough(holdfast, s3, big):
    bucket = s3.create(unique("bucket")).name
    on_bucket = ["s3:ListBucket", "s3:ListBucketMultipartUploads"]
    on_prefix = ["s3:PutObject", "s3:GetObject", "s3:DeleteObject", "s3:AbortMultipartUpload"]
    statements = [
        {"Effect": "Allow", "Action": actions, "Resource": [f"arn:aws:s3:::{place}"]}
        for actions, place in ((on_bucket, bucket), (on_prefix, f"{bucket}/holdfast/*"))
    ]
    policy = json.dumps({"Version": "2012-10-17", "Statement": statements})
    form = urlencode({"Action": "AssumeRole", "Version": "2011-06-15", "Policy": policy})
    signing = ["--aws-sigv4", "aws:amz:us-east-1:sts", "-u", f"{s3.access_key}:{s3.secret_key}"]
    reply = subprocess.check_output(["curl", "-fsS", *signing, "-d", form, f"{s3.endpoint}/"], text=True)
    for key, element in {"id": "AccessKeyId", "secret": "SecretAccessKey", "session": "SessionToken"}.items():
        holdfast.secrets[key] = re.search(f"<{element}>(.*?)<", reply)[1]
    holdfast.spec["destinations"] = [s3_destination(s3, bucket, sessionTokenSecretRef=ref("session"))]
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.backup()
    result = holdfast.backup()
    assert (result["destinations"][0]["pruned"], result.get("warnings")) == (1, None)
    assert holdfast.restored_bytes() == big
    holdfast.spec["destinations"][0]["s3"]["prefix"] = "elsewhere"
    assert holdfast.backup(code=1)["reason"] == "AccessDenied"


def test_a_missing_bucket_is_named_at_once(holdfast, s3):
    holdfast.request_budget = "1h"
    holdfast.spec["destinations"] = [s3_destination(s3, "absent")]
    assert holdfast.backup(code=1)["reason"] == "BucketNotFound"
