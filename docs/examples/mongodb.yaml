# Every database of a MongoDB server.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  source:
    mongodb: {uriSecretRef: {name: db, key: uri}}
  verify: {level: restore}
  encryption:
    age: {recipients: [age1...]}
  destinations:
    - name: offsite
      s3:
        bucket: backups
        endpoint: http://s3:7070
        accessKeyIdSecretRef: {name: s3, key: id}
        secretAccessKeySecretRef: {name: s3, key: secret}
