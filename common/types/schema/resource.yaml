about: A whole BackupSchedule, and the metadata that Holdfast reads and writes on its own resources.
lists: [BackupSchedule]
types:
  OwnerReference:
    fields:
      apiVersion: string
      kind: string
      name: string
      uid: string
      controller: boolean
  ObjectMeta:
    fields:
      name: string
      namespace: string
      uid: string
      resourceVersion: string
      generation: integer
      creationTimestamp: time
      deletionTimestamp: time
      labels: json
      annotations: json
      ownerReferences: OwnerReference[]
  BackupSchedule:
    fields:
      apiVersion: string
      kind: string
      metadata: ObjectMeta
      spec: ScheduleSpec
      status: ScheduleStatus
