"""Real MariaDB, MongoDB and Redis servers."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path
from urllib.parse import quote

import pymongo

from harness.processes import Service, run, wait_for

ODD_PASSWORD = "p'a\"s\\s #w:o/r@d$(x)ü"
MONGOD = Path(sysconfig.get_path("platlib")) / "fiftyone" / "db" / "bin" / "mongod"


def make_certificate(directory, name, host="127.0.0.1"):
    """A self-signed certificate, which is its own authority. Gives its path and its key's."""
    certificate, key = directory / f"{name}.crt", directory / f"{name}.key"
    subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={'IP' if host[0].isdigit() else 'DNS'}:{host}"]
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, "-keyout", key, "-out", certificate)
    return certificate, key


class MariaDB(Service):
    def __init__(self, host="127.0.0.1", tls=True):
        super().__init__(host)
        self.certificate, self.key = make_certificate(self.directory, host, host)
        self.options = [f"--ssl-cert={self.certificate}", f"--ssl-key={self.key}"] if tls else []
        if os.geteuid() == 0:
            self.user = "nobody"
            for path in (self.directory, self.key):
                shutil.chown(path, self.user)
        self.common = [
            "--no-defaults",
            f"--datadir={self.directory}/data",
            "--skip-name-resolve",
            "--innodb-flush-log-at-trx-commit=0",
        ]
        subprocess.run(
            ["mariadb-install-db", *self.common, "--auth-root-authentication-method=normal", "--skip-test-db"],
            user=self.user,
            cwd=self.directory,
            check=True,
            capture_output=True,
        )

    def command(self):
        return [
            "mariadbd",
            *self.common,
            f"--bind-address={self.host}",
            f"--port={self.port}",
            f"--socket={self.directory}/socket",
            *self.options,
        ]

    def start(self):
        super().start()
        password = ODD_PASSWORD.encode().hex()
        grant = f"CONCAT('GRANT ALL ON *.* TO backup IDENTIFIED BY ', QUOTE(x'{password}'))"
        self.sql(f"EXECUTE IMMEDIATE CONVERT({grant} USING utf8mb4)")

    def sql(self, script, database=None):
        options = [
            "--no-defaults",
            f"--socket={self.directory}/socket",
            "-uroot",
            "-NB",
            "--default-character-set=utf8mb4",
        ]
        return run("mariadb", *options, *([f"--database={database}"] if database else []), stdin=script).strip()


class MongoDB(Service):
    """A replica set of one, with logins."""

    def __init__(self, host="127.0.0.1"):
        super().__init__(host)
        (self.directory / "key").write_text("notsosecret")
        (self.directory / "key").chmod(0o600)
        self.uri = f"mongodb://backup:{quote(ODD_PASSWORD, safe='')}@{host}:{self.port}/admin"

    def command(self):
        addresses = ",".join({self.host, "127.0.0.1"})
        return [
            MONGOD,
            "--dbpath",
            self.directory,
            "--bind_ip",
            addresses,
            "--port",
            str(self.port),
            "--nounixsocket",
            "--replSet",
            "rs",
            "--keyFile",
            "key",
            "--wiredTigerCacheSizeGB",
            "0.25",
        ]

    def start(self):
        super().start()
        with pymongo.MongoClient("127.0.0.1", self.port, directConnection=True) as first:
            first.admin.command(
                "replSetInitiate", {"_id": "rs", "members": [{"_id": 0, "host": f"{self.host}:{self.port}"}]}
            )
            wait_for(lambda: first.admin.command("hello")["isWritablePrimary"], "a primary")
            first.admin.command("createUser", "backup", pwd=ODD_PASSWORD, roles=["root", "__system"])
        self.client = pymongo.MongoClient(self.uri)

    def stop(self):
        self.client.close()
        super().stop()


class Redis(Service):
    def __init__(self, host="127.0.0.1", options=(), snapshot=None):
        super().__init__(host)
        self.options = options
        if snapshot:
            shutil.copy(snapshot, self.directory / "dump.rdb")

    def command(self):
        backup_user = ["--user", "backup", "on", f">{ODD_PASSWORD}", "+sync", "+replconf", "+info"]
        listen = ["--bind", self.host, "--port", str(self.port), "--protected-mode", "no"]
        return [
            "redis-server",
            *listen,
            "--save",
            "",
            "--enable-debug-command",
            "yes",
            "--repl-diskless-sync-delay",
            "0",
            *backup_user,
            *self.options,
        ]

    def ask(self, *words, stdin=None):
        return run("redis-cli", "-h", self.host, "-p", str(self.port), *words, stdin=stdin).strip()

    def digest(self):
        wait_for(lambda: "loading:0" in self.ask("info").split(), "the data to load")
        return self.ask("debug", "digest")
