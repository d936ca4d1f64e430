# Hourly backups to two places, with a trial restore once a day and one older backup rechecked in each run.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "0 * * * *"
  timeZone: Europe/Berlin
  jitter: 5m
  source:
    postgres: {host: db, user: backup, passwordSecretRef: {name: db, key: password}, databases: [shop]}
  encryption:
    age: {recipients: [age1...]}
  destinations:
    - name: offsite
      s3:
        bucket: backups
        prefix: holdfast
        endpoint: http://s3:7070
        accessKeyIdSecretRef: {name: s3, key: id}
        secretAccessKeySecretRef: {name: s3, key: secret}
    - {name: disk, volume: {claimName: backups, path: holdfast}}
  retention: {keepLast: 3, keepDaily: 7, keepWeekly: 4, keepMonthly: 6}
  verify:
    level: restore
    every: 23h
    recheck: 1
    checks:
      - {name: has-orders, sql: "SELECT count(*) > 0 FROM orders"}
  pod:
    resources: {limits: {memory: 512Mi}}
