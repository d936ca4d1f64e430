"""A strict mock of Sonarr, Radarr and Prowlarr, which cannot run here."""

import base64
import email
import io
import json
import sqlite3
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from harness.web import WebServer
from support.servers import ODD_PASSWORD

API_KEY = "servarr-canary-key"
LOGIN_PAGE = b"<html>Sign in</html>"


def sqlite_file(*titles):
    with sqlite3.connect(":memory:") as database:
        database.execute("CREATE TABLE series (title TEXT)")
        database.executemany("INSERT INTO series VALUES (?)", [(title,) for title in titles])
    return database.serialize()


class Servarr(WebServer):
    def __init__(self, host="127.0.0.1", app="sonarr", authentication="forms", base="/tv", config=""):
        self.app, self.authentication, self.base = app, authentication, base
        self.files = {"config.xml": f"<Config><Port>8989</Port>{config}</Config>".encode(), "INFO": b"v4\n"}
        self.on_postgres = "Postgres" in config
        if not self.on_postgres:
            self.files[f"{app}.db"] = sqlite_file("Ünïcode ☃", None)
        self.backups = {1: ("older.zip", b"someone else's")}
        self.outcome = "completed"
        self.download = None  # (content type, body) in place of the zip
        self.restarts = self.polls = 0
        self.staged = None
        mock = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                inside = self.path.startswith(mock.base + "/")
                status, headers, reply = (
                    mock.route(self.command, self.path[len(mock.base) :], self.headers, body)
                    if inside
                    else (404, {}, b"")
                )
                if not isinstance(reply, bytes):
                    reply = json.dumps(reply).encode()
                self.send_response(status)
                for name, value in {"Content-Length": len(reply), **headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(reply)

            do_POST = do_DELETE = do_GET

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer((host, 0), Handler)
        self.url = f"http://{host}:{self.server.server_port}{base}"

    def route(self, method, path, headers, body):
        api = "/api/v1/" if self.app == "prowlarr" else "/api/v3/"
        if path.startswith(api):
            return (
                self.call(f"{method} {path[len(api) :]}", headers, body)
                if headers["X-Api-Key"] == API_KEY
                else (401, {}, b"")
            )
        if (method, path) == ("POST", "/login"):
            if parse_qs(body.decode()) == {"username": ["admin"], "password": [ODD_PASSWORD]}:
                return 302, {"Location": "/", "Set-Cookie": f"{self.app.title()}Auth=ticket; path=/; httponly"}, b""
            return 302, {"Location": "/login?loginFailed=true"}, b""
        for name, content in self.backups.values():
            if (method, path) == ("GET", f"/backup/manual/{name}"):
                return self.serve(headers, content)
        return 404, {}, b""

    def serve(self, headers, content):
        basic = "Basic " + base64.b64encode(f"admin:{ODD_PASSWORD}".encode()).decode()
        if self.authentication == "forms" and headers["Cookie"] != f"{self.app.title()}Auth=ticket":
            return 302, {"Location": "/login"}, LOGIN_PAGE
        if self.authentication == "basic" and headers["Authorization"] != basic:
            return 401, {}, b""
        kind, content = self.download or ("application/x-zip-compressed", content)
        return 200, {"Content-Type": kind}, content

    def make_backup(self):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in self.files.items():
                archive.writestr(name, data)
        number = max(self.backups) + 1
        self.backups[number] = (f"{self.app}_backup_{number}.zip", content.getvalue())

    def call(self, request, headers, body):
        if request == "GET system/status":
            return 200, {}, {"version": "4.0.1", "databaseType": "postgreSQL" if self.on_postgres else "sqLite"}
        if request == "GET config/host":
            return 200, {}, {"authenticationMethod": self.authentication}
        if (
            request == "POST command"
            and headers["Content-Type"] == "application/json"
            and json.loads(body) == {"name": "Backup"}
        ):
            self.polls = 0
            return 201, {}, {"id": 7, "status": "queued"}
        if request == "GET command/7":
            self.polls += 1
            if self.polls == 2 and self.outcome == "completed":
                self.make_backup()
            return 200, {}, {"id": 7, "status": self.outcome if self.polls >= 2 else "started"}
        if request == "GET system/backup":
            listing = [
                {"id": number, "name": name, "path": f"/backup/manual/{name}", "type": "manual"}
                for number, (name, _) in self.backups.items()
            ]
            return 200, {}, listing[::-1]
        if request.startswith("DELETE system/backup/"):
            del self.backups[int(request.split("/")[-1])]
            return 200, {}, b""
        if request == "POST system/backup/restore/upload":
            (part,) = email.message_from_bytes(
                f"Content-Type: {headers['Content-Type']}\r\n\r\n".encode() + body
            ).get_payload()
            assert (part.get_param("name", header="content-disposition"), part.get_filename()) == (
                "restore",
                "backup.zip",
            )
            self.staged = zipfile.ZipFile(io.BytesIO(part.get_payload(decode=True)))
            return 200, {}, {"restartRequired": True}
        if request == "POST system/restart":
            self.files = {name: self.staged.read(name) for name in self.staged.namelist() if "/" not in name}
            self.restarts += 1
            return 200, {}, {"restarting": True}
        return 400, {}, {"message": f"unexpected {request}"}
