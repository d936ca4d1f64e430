"""Runs holdfast import on files that a test describes."""

import subprocess

import yaml

from harness.paths import HOLDFAST


class Import:
    """`files` are written into the runner's directory, and the first is the input."""

    def __init__(self, runner, tool, files, *flags, code=0, environment=None, stdin=None):
        for name, content in files.items():
            path = runner.directory / name
            path.parent.mkdir(parents=True, exist_ok=True)
            text = content if isinstance(content, str | bytes) else yaml.safe_dump(content)
            path.write_bytes(text.encode() if isinstance(text, str) else text)
        kept = {name: value for name, value in runner.environment.items() if "SAN_" in name or name.startswith("GCOV")}
        done = subprocess.run(
            [HOLDFAST, "import", tool, "-" if stdin else next(iter(files)), *flags],
            cwd=runner.directory,
            env=kept | (environment or {}),
            input=stdin,
            capture_output=True,
            text=True,
        )
        assert done.returncode == code, done.stderr
        assert "canary" not in done.stderr
        self.runner, self.text, self.notes = runner, done.stdout, done.stderr
        self.documents = list(yaml.safe_load_all(done.stdout))
        self.schedules = self.of_kind("BackupSchedule")
        self.secrets = {key: value for each in self.of_kind("Secret") for key, value in each["stringData"].items()}
        assert "canary" not in str(self.schedules)

    def of_kind(self, kind):
        return [document for document in self.documents if document["kind"] == kind]

    @property
    def names(self):
        return [schedule["metadata"]["name"] for schedule in self.schedules]

    @property
    def spec(self):
        (schedule,) = self.schedules
        return schedule["spec"]

    @property
    def postgres(self):
        return self.spec["source"]["postgres"]

    @property
    def store(self):
        first = self.spec["destinations"][0]
        return first[first["name"]]

    def then(self, command, *words, code=0):
        return self.runner.bare(command, "-f", "-", *words, stdin=self.text, code=code)
