apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "holdfast.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "holdfast.labels" . | nindent 4 }}
data:
  job-defaults.yaml: | {{- include "holdfast.jobDefaults" . | nindent 4 }}
