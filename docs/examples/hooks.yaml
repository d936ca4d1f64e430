# Pauses the application during the backup, through exec, and resumes it whatever happens.
apiVersion: v1
kind: ServiceAccount
metadata: {name: backup-hooks}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: backup-hooks}
rules:
  - {apiGroups: [""], resources: [pods], verbs: [get, list]}
  - {apiGroups: [""], resources: [pods/exec], verbs: [get, create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: backup-hooks}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: backup-hooks}
subjects: [{kind: ServiceAccount, name: backup-hooks}]
---
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata: {name: shop}
spec:
  schedule: "@daily"
  source:
    postgres: {host: db, user: backup, passwordSecretRef: {name: db, key: password}, databases: [shop]}
  encryption:
    age: {recipients: [age1...]}
  destinations:
    - {name: disk, volume: {claimName: backups, path: holdfast}}
  pod: {serviceAccountName: backup-hooks}
  hooks:
    before:
      - {name: pause, exec: {selector: app=shop, argv: [touch, /tmp/paused]}}
    after:
      - {name: resume, always: true, exec: {selector: app=shop, argv: [mv, /tmp/paused, /tmp/resumed]}}
