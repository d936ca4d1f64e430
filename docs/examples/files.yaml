# A folder of the application's volume.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  files:
    - {name: uploads, claimName: data, path: uploads, exclude: ["*.tmp"]}
  verify: {level: readback}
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
