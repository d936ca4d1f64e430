apiVersion: v2
name: holdfast
description: Kubernetes backups that prove they restore
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
keywords: [backup, postgresql, s3, age]
