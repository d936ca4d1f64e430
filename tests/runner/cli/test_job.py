"""An order from a newer controller, whose CRDs allow more than this runner knows."""

import json
import subprocess

import pytest

from harness.paths import HOLDFAST
from support.specs import schedule_manifest
from support.subjects import CommandSubject


def carry_out(holdfast, order):
    directory = holdfast.directory / "order"
    directory.mkdir(exist_ok=True)
    (directory / "order.json").write_text(json.dumps(order))
    argv = [HOLDFAST, "job", "--input", directory, "--result", directory / "result"]
    subprocess.run(argv, env=holdfast.environment, stdout=subprocess.DEVNULL, check=False)
    return json.loads((directory / "result").read_text())


@pytest.mark.parametrize("newer", [{"only": "roles"}, {"safetyBackup": "snapshot"}, {"toClaim": "elsewhere"}])
def test_a_restore_with_an_unknown_field_or_value_changes_nothing(holdfast, newer):
    subject = CommandSubject(holdfast.directory)
    holdfast.spec.update(subject.spec, encryption={"none": {}})
    original = subject.state()
    holdfast.backup()
    subject.spoil()
    restore = {"scheduleName": "shop", "overwrite": True}
    order = {"task": "restore", "schedule": schedule_manifest("shop", holdfast.spec, namespace=holdfast.namespace)}

    result = carry_out(holdfast, order | {"restore": restore | newer})
    assert (result["phase"], result["reason"]) == ("Failed", "InvalidSpec")
    assert result["message"] == f"restore.{next(iter(newer))}: unknown field or value"
    assert subject.state() == b"changed"

    assert carry_out(holdfast, order | {"restore": restore})["phase"] == "Succeeded"
    assert subject.state() == original
