"""The forms in which people run a container, each read by its own rules."""

import json
import subprocess

import pytest

from support.importing import Import

IMAGE = "ganiyevuz/backupgram:17"
LOGIN = {"POSTGRES_HOST": "db", "POSTGRES_USER": "shop", "POSTGRES_DB": "shop"}
LOGIN_LINES = "".join(f"{name}={value}\n" for name, value in LOGIN.items())
RUN = "docker run " + " ".join(f"-e {name}={value}" for name, value in LOGIN.items())


def compose(**service):
    return {"services": {"backup": {"image": IMAGE, **service, "environment": LOGIN | service.get("environment", {})}}}


@pytest.mark.parametrize(
    ("before", "words"),
    [
        ("", r"""-e "POSTGRES_PASSWORD=a \"b\" \$c \d 'e'" """),
        ("", r"""--env POSTGRES_PASSWORD='a$b'\''c'"d"\ e#f"""),
        ("", "-e POSTGRES_PASSWORD=ab\\\ncd 2>&1 >>log"),
        ("", r"-e POSTGRES_PASSWORD=$'a\tb\'c'"),
        ("A='x  y'; export B=$A", '-e POSTGRES_PASSWORD="$B-${C:-"u v"}-${A:+set}"'),
        (': "${A:=first}"; A+=" second"', '-e POSTGRES_PASSWORD="$A"'),
        ("OPTIONS='-d -e POSTGRES_PASSWORD=split'", "$OPTIONS"),
        ("ARGS=(\n-d # why\n-e 'POSTGRES_PASSWORD=a b'\n)\nARGS+=(--rm)", '"${ARGS[@]}"'),
        ("cat <<'END' >/dev/null\nit's docker run -e POSTGRES_HOST=no backupgram\nEND", "-e POSTGRES_PASSWORD=a"),
        ("[ -f ./vars ] && . ./vars", '-e POSTGRES_PASSWORD="$SOURCED"'),
        ("", '-e POSTGRES_PASSWORD="$(cat ./word)"'),
        ("A=old", "-e POSTGRES_PASSWORD=$A`pwd`"),
    ],
)
def test_a_script_gives_the_words_that_bash_gives(holdfast, before, words):
    files = {"run.sh": f"{before}\n{RUN} \\\n {words} {IMAGE} # the end\n", "vars": "SOURCED='s t'", "word": "a b\n"}
    found = Import(holdfast, "backupgram", files).secrets["password"]
    recorder = 'docker() { printf "%s\\0" "$@" >words; }; . ./run.sh'
    subprocess.run(["bash", "-c", recorder], cwd=holdfast.directory, env={"PATH": "/usr/bin:/bin"}, check=True)
    assert f"POSTGRES_PASSWORD={found}" in (holdfast.directory / "words").read_text().split("\0")


@pytest.mark.parametrize(
    "options",
    [
        "--env=BACKUP_ENCRYPTION_KEY=k=y",
        "-eBACKUP_ENCRYPTION_KEY=k=y",
        "-e=BACKUP_ENCRYPTION_KEY=k=y",
        "-dite BACKUP_ENCRYPTION_KEY=k=y",
        "--rm --init --restart always --label -e -p 1:1 -e BACKUP_ENCRYPTION_KEY=k=y --privileged",
        "-e BACKUP_ENCRYPTION_KEY",
        "--env-file right.env",
        "-e BACKUP_ENCRYPTION_KEY=k=y --env-file=wrong.env",
        "`\r\n -e BACKUP_ENCRYPTION_KEY=k=y ^\r\n -d \\ \r\n",
    ],
)
def test_the_options_of_docker_run(holdfast, options):
    files = {
        "run": f"{RUN} {options} {IMAGE} -e BACKUP_ENCRYPTION_KEY=argument",
        "right.env": "BACKUP_ENCRYPTION_KEY=k=y",
        "wrong.env": "BACKUP_ENCRYPTION_KEY=no",
    }
    imported = Import(holdfast, "backupgram", files, environment={"BACKUP_ENCRYPTION_KEY": "k=y"})
    assert imported.secrets == {"passphrase": "k=y"}


def test_only_the_tools_own_command_in_a_script(holdfast):
    script = f"""#!/bin/sh
docker run -d --name db -e POSTGRES_HOST=x -e POSTGRES_PASSWORD=other postgres:17
echo "docker run {IMAGE}"
if ! podman inspect dumps; then
  sudo podman --log-level info container {RUN.removeprefix("docker")} --name dumps --user postgres:70 \\
    --mount type=bind,src=$PWD/old,dst=/backups -v ./key:/key:ro,Z -e BACKUP_ENCRYPTION_KEY_FILE=/key {IMAGE}-alpine
fi"""
    files = {"run.sh": script, "key": "key-canary\n"}
    imported = Import(holdfast, "backupgram", files, "--no-cluster")
    assert (imported.names, imported.secrets) == (["dumps"], {"passphrase": "key-canary"})
    assert imported.store["path"] == str(holdfast.directory / "old")
    assert Import(holdfast, "backupgram", files).spec["pod"] == {"securityContext": {"runAsUser": 70, "runAsGroup": 70}}


def test_a_crontab_line_gives_the_schedule(holdfast):
    imported = Import(holdfast, "backupgram", {"crontab": f"15 4 * * 1-5 root /usr/bin/{RUN} --rm {IMAGE} /backup.sh"})
    assert imported.spec["schedule"] == "15 4 * * 1-5"


def test_docker_inspect(holdfast):
    config = {"Image": IMAGE, "Env": [*LOGIN_LINES.split(), "POSTGRES_PASSWORD=a$b", "PATH=/bin"]}
    inspection = [{"Name": "/dumps", "Config": config, "Mounts": [{"Source": "/srv/old", "Destination": "/backups"}]}]
    imported = Import(holdfast, "backupgram", {}, "--no-cluster", stdin=json.dumps(inspection))
    assert (imported.names, imported.secrets, imported.store["path"]) == (["dumps"], {"password": "a$b"}, "/srv/old")
    assert "PATH" not in imported.notes


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("$A", "a"),
        ("${A}b$$A$ $1", "ab$A$ $1"),
        ("${UNSET:-${EMPTY:-$A}}", "a"),
        ("x${EMPTY-no}${UNSET:-::1}${UNSET:-}", "x::1"),
        ("${A:+yes}${EMPTY:+no}${EMPTY+!}${UNSET+no}", "yes!"),
        ("${A:?needed}", "a"),
        ("$DOLLAR", "$A"),
        ("$SHELL_WINS", "shell"),
    ],
)
def test_compose_interpolation(holdfast, written, meant):
    files = {
        "compose.yml": compose(environment={"POSTGRES_PASSWORD": written}),
        ".env": "A=a\nEMPTY=\nDOLLAR='$A'\nSHELL_WINS=file",
    }
    assert Import(holdfast, "backupgram", files, environment={"SHELL_WINS": "shell"}).secrets == {"password": meant}


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("=a#b # comment", "a#b"),
        (" = 'it\\'s $A # all' # comment", "it's $A # all"),
        ('="a\\tb\\"\\$A $A\nc"', 'a\tb"$A a\nc'),
        (": ${A}$$", "a$"),
        ("=\u00e4\u0085\x7f\u2028", "\u00e4\u0085\x7f\u2028"),
    ],
)
def test_an_env_file_as_compose_reads_it(holdfast, line, meant):
    files = {"compose.yml": compose(env_file="db.env"), "db.env": f"A=a\nexport POSTGRES_PASSWORD{line}\n"}
    assert Import(holdfast, "backupgram", files).secrets == {"password": meant}


def test_an_env_file_as_docker_reads_it(holdfast):
    files = {"run": f"{RUN} --env-file db.env {IMAGE}", "db.env": 'POSTGRES_PASSWORD="a$b # c"\nSCHEDULE="@weekly"'}
    imported = Import(holdfast, "backupgram", files)
    assert (imported.secrets, imported.spec["schedule"]) == ({"password": '"a$b # c"'}, "@weekly")
    assert "keeps its quotes" in imported.notes


def test_composes_order_of_precedence(holdfast):
    base = {"image": IMAGE, "env_file": ["a.env", {"path": "b.env"}, {"path": "none.env", "required": False}]}
    base |= {"environment": ["POSTGRES_DB=from-base"], "volumes": ["./old:/backups"]}
    service = {"extends": {"file": "common/base.yml", "service": "base"}, "env_file": "c.env", "secrets": ["word"]}
    override = {"environment": {"POSTGRES_PASSWORD_FILE": "/run/secrets/word", "SCHEDULE": "$WHEN"}}
    files = {
        "compose.yaml": {"services": {"dumps": service}, "secrets": {"word": {"environment": "WORD"}}},
        "compose.override.yaml": {"services": {"dumps": override}},
        "common/base.yml": {"services": {"base": base}},
        "common/a.env": "POSTGRES_HOST=a\nPOSTGRES_USER=a",
        "common/b.env": "POSTGRES_USER=b",
        "c.env": "POSTGRES_DB=from-file",
        ".env": "WHEN=@hourly\nWORD=wrong",
        "other.env": "WHEN=@weekly\nWORD=right",
    }
    imported = Import(holdfast, "backupgram", files, "--env-file", "other.env", "--no-cluster")
    assert [imported.postgres[field] for field in ("host", "user", "databases")] == ["a", "b", ["from-base"]]
    assert (imported.spec["schedule"], imported.secrets) == ("@weekly", {"password": "right"})
    assert imported.store["path"] == str(holdfast.directory / "common/old")


def test_an_included_compose_file_has_its_own_env(holdfast):
    files = {
        "compose.yml": {"include": ["db/compose.yml"]},
        "db/compose.yml": compose(environment={"POSTGRES_PASSWORD": "$A$B"}),
        "db/.env": "A=inner\nB=inner",
        ".env": "B=outer",
    }
    assert Import(holdfast, "backupgram", files).secrets == {"password": "innerouter"}


@pytest.mark.parametrize("image", [IMAGE, "registry.example.org:5000/mirror/pg-backup@sha256:00", None])
def test_only_the_service_that_is_the_tool(holdfast, image):
    services = {
        "db": {"image": "postgres:17", "env_file": ".env"},
        "web": {"build": ".", "env_file": [".env", "broken.env"]},
        "nightly-dumps": {"image": image, "env_file": ".env"},
    }
    files = {"compose.yml": {"services": services}, ".env": LOGIN_LINES + "BACKUP_KEEP_WEEKS=2", "broken.env": "a b"}
    assert Import(holdfast, "backupgram", files).names == ["nightly-dumps"]


def test_a_service_that_only_restores_is_left_out(holdfast):
    files = {"compose.yml": compose(command="sh -c 'cd $$(pwd) && /backup.sh'")}
    files["compose.yml"]["services"]["undo"] = {"image": IMAGE, "environment": LOGIN, "command": "/restore.sh $$(pwd)"}
    assert Import(holdfast, "backupgram", files).names == ["backup"]


def test_a_text_copied_from_markdown(holdfast):
    assert Import(holdfast, "backupgram", {"run": f"```sh\n{RUN} {IMAGE}\n```"}).postgres["host"] == "db"


@pytest.mark.parametrize(
    "files",
    [
        {"compose.yml": compose(environment={"BACKUP_ENCRYPTION_KEY": "$UNSET"})},
        {"compose.yml": compose(environment={"BACKUP_ENCRYPTION_KEY": "${UNSET:?canary}"})},
        {"compose.yml": compose(environment={"BACKUP_ENCRYPTION_KEY": "${A/canary/b}"})},
        {"compose.yml": compose(environment={"BACKUP_ENCRYPTION_KEY": "{{ vault_key }}"})},
        {"compose.yml": compose(environment={"BACKUP_ENCRYPTION_KEY": None})},
        {"compose.yml": compose(env_file="missing.env")},
        {"env": LOGIN_LINES + "BACKUP_ENCRYPTION_KEY=$canary"},
        {"run": f"{RUN} -e BACKUP_ENCRYPTION_KEY=$(touch ran) {IMAGE}"},
        {"run": f"{RUN} -e BACKUP_ENCRYPTION_KEY=$1 {IMAGE}"},
        {"run": f"{RUN} -e BACKUP_ENCRYPTION_KEY=<your key> {IMAGE}"},
        {"run": f"{RUN} $MORE {IMAGE}"},
        {"run": f"{RUN} --secret key,type=env,target=BACKUP_ENCRYPTION_KEY {IMAGE}"},
        {"run": f"K=a\nif test -f x; then K=b; fi\n{RUN} -e BACKUP_ENCRYPTION_KEY=$K {IMAGE}"},
    ],
)
def test_a_key_that_cannot_be_resolved_is_left_to_fill_in(holdfast, files):
    imported = Import(holdfast, "backupgram", files)
    assert imported.secrets["passphrase"] == "FILL-IN"
    assert "BACKUP_ENCRYPTION_KEY: " in imported.notes
    assert imported.notes.endswith("stringData.passphrase\n")
    assert "placeholder" in imported.then("validate", code=3).stderr
    assert not (holdfast.directory / "ran").exists()


def test_a_number_that_cannot_be_resolved_gets_no_default(holdfast):
    unknown = dict.fromkeys(("BACKUP_KEEP_DAYS", "POSTGRES_PORT", "SCHEDULE", "TZ", "POSTGRES_CLUSTER"), "${UNSET}")
    imported = Import(holdfast, "backupgram", {"compose.yml": compose(environment=unknown)})
    spec, source = imported.spec, imported.postgres
    values = spec["retention"]["keepWithinDaily"], spec["schedule"], spec["timeZone"], source["port"], source["format"]
    assert set(values) == {"FILL-IN"}
    imported.then("validate", code=3)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"run": f"\n{RUN} -e 'A=b {IMAGE}"}, "run:2: a quote is not closed"),
        ({"run": f"{RUN} \\\n# -e A=b \\\n -e BACKUP_ENCRYPTION_KEY=a {IMAGE}"}, "no image"),
        ({"env": LOGIN_LINES + "POSTGRES_PASSWORD='a'canary"}, "env:4: the quotes"),
        ({"env": (LOGIN_LINES + "POSTGRES_PASSWORD=\u00e4").encode("latin-1")}, "env:4: this is not UTF-8"),
        ({"run": f"{RUN} -e\u00a0BACKUP_ENCRYPTION_KEY=a {IMAGE}"}, "unusual character"),
        ({"env": "A=b"}, "nothing in env"),
        ({"compose.yml": {"services": {"web": {"image": "shop", "environment": LOGIN}}}}, "nothing in"),
        ({"compose.yml": compose(extends="backup")}, "circle"),
        ({"compose.yml": {"include": ["compose.yml"]}}, "circle"),
    ],
)
def test_what_is_refused(holdfast, files, message):
    imported = Import(holdfast, "backupgram", files, code=3)
    assert (message in imported.notes, imported.text) == (True, "")


def test_variables_that_double_each_other_end(holdfast):
    text = LOGIN_LINES + "A=aa\n" + "A=$A$A\n" * 60 + "POSTGRES_PASSWORD=$A"
    assert "more than 16 MiB" in Import(holdfast, "backupgram", {"env": text}).notes
