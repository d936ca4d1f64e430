# A SQLite database that the application has open.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  source:
    sqlite: {claimName: data, path: app.db}
  verify: {level: restore}
  pod:
    securityContext: {runAsUser: 4321, runAsGroup: 4321}  # as the application has it
  encryption:
    age: {recipients: [age1...]}
  destinations:
    - name: offsite
      s3:
        bucket: backups
        endpoint: http://s3:7070
        accessKeyIdSecretRef: {name: s3, key: id}
        secretAccessKeySecretRef: {name: s3, key: secret}
