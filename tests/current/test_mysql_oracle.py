"""What only Oracle's MySQL has."""

import base64
import json

from support.current import MySQL, on
from support.mysql import SMALL, Database
from support.specs import ref, unique

pytestmark = on("mysql-9")


def test_a_server_as_it_is_installed(holdfast, host):
    server = MySQL(host)
    server.options = ["--gtid-mode=ON", "--enforce-gtid-consistency=ON"]  # and the certificates that it made itself
    with server:
        mysql = Database(holdfast, server)
        mysql.sql(SMALL)
        # The user's first login, which the server has no hash in its cache for.
        mysql.config["tls"] = {"mode": "disable"}
        holdfast.backup()
        authority = base64.b64encode((server.directory / "data" / "ca.pem").read_bytes()).decode()
        (secret := holdfast.directory / "ca.json").write_text(
            json.dumps({"kind": "Secret", "metadata": {"name": "ca"}, "data": {"ca": authority}})
        )
        mysql.config["tls"] = {"mode": "verify-ca", "caSecretRef": ref("ca", "ca")}
        holdfast("run", "-f", secret)
        del mysql.config["tls"]

        mysql.sql("SET GLOBAL log_bin_trust_function_creators = 0; ALTER VIEW totals AS SELECT 1")
        spoiled = mysql.state()
        mysql.login("owner")
        (plan,) = holdfast.restore("--latest", "--overwrite", code=1)["plan"]
        assert "trigger stamp" in plan["problems"][0]["message"]
        assert "view totals" in plan["problems"][1]["message"]
        assert mysql.state() == spoiled

        mysql.login("admin")
        mysql.sql("CREATE TABLE bare (i INT)")
        holdfast.backup()
        original = mysql.state()
        mysql.sql("SET GLOBAL sql_require_primary_key = ON, GLOBAL sql_generate_invisible_primary_key = ON")
        holdfast.restore("--latest", "--database", copy := unique("copy"))
        assert mysql.state(copy) == original
