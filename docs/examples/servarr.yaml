# Sonarr's own backup, fetched with its API key and its web login.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  source:
    servarr:
      app: sonarr
      url: http://sonarr:8989/tv
      apiKeySecretRef: {name: sonarr, key: api}
      user: admin
      passwordSecretRef: {name: sonarr, key: password}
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
