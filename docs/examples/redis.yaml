# A snapshot of Redis, which a restore writes into the server's volume.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  source:
    redis:
      host: db
      user: backup
      passwordSecretRef: {name: db, key: password}
      restoreTo: {claimName: data, path: dump.rdb}
  verify: {level: restore}
  pod:
    securityContext: {runAsUser: 4321, runAsGroup: 4321}  # as the server has it
  encryption:
    age: {recipients: [age1...]}
  destinations:
    - name: offsite
      s3:
        bucket: backups
        endpoint: http://s3:7070
        accessKeyIdSecretRef: {name: s3, key: id}
        secretAccessKeySecretRef: {name: s3, key: secret}
