# A command in the application's pod. hooks.yaml shows the ServiceAccount.
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  source:
    command:
      exec: {selector: app=shop}
      argv: [tar, -cC, /tmp, state]
      restoreArgv: [tar, -xC, /tmp]
  pod: {serviceAccountName: backup-hooks}
  encryption:
    age: {recipients: [age1...]}
  destinations:
    - name: offsite
      s3:
        bucket: backups
        endpoint: http://s3:7070
        accessKeyIdSecretRef: {name: s3, key: id}
        secretAccessKeySecretRef: {name: s3, key: secret}
