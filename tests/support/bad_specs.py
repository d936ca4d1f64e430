"""Changes that make a good spec wrong, with what the error must name. The CLI and the API server both refuse each."""

import copy

RECIPIENT = "age1ql3z7hjy54pw3hyww5ayyfg7zqgvc7w3j2elw8zmrj2kg5sfn9aqmcac8p"
REF = {"name": "s", "key": "k"}
GOOD = {
    "schedule": "0 2 * * *",
    "source": {"postgres": {"host": "db", "user": "u", "databases": ["shop"]}},
    "encryption": {"age": {"recipients": [RECIPIENT]}},
    "destinations": [
        {"name": "d", "s3": {"bucket": "b", "accessKeyIdSecretRef": REF, "secretAccessKeySecretRef": REF}}
    ],
}
VOLUME = {"name": "d", "volume": {"claimName": "c"}}

CASES = [
    ("retension", {}, "spec.retension"),
    ("source.postgres.password", "plain", "spec.source.postgres.password"),
    ("source.postgres.port", "5432", "spec.source.postgres.port"),
    ("source.postgres.port", 70000, "spec.source.postgres.port"),
    ("source.postgres.host", None, "set host"),
    ("source.postgres.databases", [], "spec.source.postgres.databases"),
    ("source.postgres.databases", ["a", "a"], "spec.source.postgres.databases[1]"),
    ("source.postgres.passwordSecretRef", {"name": "s", "key": "../x"}, "passwordSecretRef.key"),
    ("source.command", {"argv": ["x"]}, "exactly one"),
    ("source", {}, "exactly one"),
    ("schedule", "0 0 2 * * *", "five fields"),
    ("schedule", "61 2 * * *", "minute"),
    ("schedule", "0 24 * * *", "hour"),
    ("schedule", "0 2 0 * *", "day of month"),
    ("schedule", "0 2 * 13 *", "month"),
    ("schedule", "0 2 * * 8", "day of week"),
    ("schedule", "*/0 2 * * *", "step"),
    ("schedule", "@every 5s", "10s"),
    ("schedule", "@sometimes", "spec.schedule"),
    ("encryption", None, "spec.encryption"),
    ("encryption", {}, "exactly one"),
    ("encryption.none", {}, "exactly one"),
    ("encryption.age.recipients", ["age1short"], "recipients[0]"),
    ("encryption.age.recipients", ["age1pq1" + "q" * 1950], "post-quantum"),
    ("destinations", [], "spec.destinations"),
    ("destinations", [VOLUME, VOLUME], "spec.destinations[1]"),
    ("destinations", [{"name": "d"}], "exactly one"),
    ("destinations", [{"name": "d", "volume": {"claimName": "c", "path": "a/../../b"}}], "inside the claim"),
    ("destinations.0.s3.endpoint", "s3.example.org", "must be a URL"),
    ("destinations.0.s3.partSize", "1Mi", "partSize"),
    ("retention", {"keepLast": -2}, "spec.retention.keepLast"),
    ("retention", {"keepWithin": "3 days"}, "spec.retention.keepWithin"),
    ("encryption.age.passphraseSecretRef", REF, "exactly one"),
    ("encryption", {"gpg": {"publicKey": "-----BEGIN PGP PRIVATE KEY BLOCK-----"}}, "never a private key"),
    ("compression", {"algorithm": "gzip", "level": 12}, "up to 9"),
    ("destinations.0.s3.secretAccessKeySecretRef", None, "set both"),
    ("destinations.0.s3.serverSideEncryption", {"algorithm": "AES256", "kmsKeyId": "k"}, "aws:kms"),
    ("destinations", [{"name": "d", "sftp": {"host": "h", "user": "u", "path": "p"}}], "privateKeySecretRef"),
    ("destinations", [{"name": "d", "restic": {"passwordSecretRef": REF}}], "exactly one"),
    ("foreign", {"pattern": "*.sql"}, "only prunes"),
    ("timeout", "0s", "spec.timeout"),
    ("verify", {"level": "full"}, "spec.verify.level"),
    ("verify", {"checks": [{"name": "c", "sql": "select true"}]}, "level restore"),
    ("verify", {"level": "restore", "checks": [{"name": "c", "sql": "x", "database": "shpo"}]}, "database"),
    ("hooks", {"before": [{"name": "h"}]}, "exactly one"),
    ("hooks", {"before": [{"name": "h", "always": True, "command": {"argv": ["x"]}}]}, "always"),
    ("notifications", [{"name": "n", "webhook": {}}], "url"),
]

GOOD_SCHEDULES = [
    "*/15 0-6,22 1,15 JAN-jun Mon-Fri",
    "5/10 */2 ? * 7",
    "@weekly",
    "@every 10s",
    "@every 1h30m",
    " 0  2 * * * ",
]


def changed(path, value):
    spec = node = copy.deepcopy(GOOD)
    *parents, last = path.split(".")
    for part in parents:
        node = node[int(part) if part.isdigit() else part]
    node[last] = value
    return spec
