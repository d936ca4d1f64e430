apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "holdfast.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "holdfast.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "holdfast.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- toYaml (merge (include "holdfast.labels" . | fromYaml) .Values.podLabels) | nindent 8 }}
      annotations:
        checksum/job-defaults: {{ include "holdfast.jobDefaults" . | sha256sum }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      serviceAccountName: {{ include "holdfast.serviceAccount" . }}
      enableServiceLinks: false
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" "affinity" }}
      {{- with index $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- if not .Values.affinity }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "holdfast.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: controller
          image: {{ include "holdfast.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [holdfast-controller]
          args:
            - --runner-image={{ include "holdfast.image" . }}
            - --job-defaults=/etc/holdfast/job-defaults.yaml
            - --lease-name={{ include "holdfast.name" . }}
            - --max-concurrent-runs={{ .Values.maxConcurrentRuns }}
            - --api-rate-limit={{ .Values.apiRateLimit }}
            {{- with .Values.scheduleSelector }}
            - {{ printf "--schedule-selector=%s" . | quote }}
            {{- end }}
            - --log-format={{ .Values.logFormat }}
            {{- range $family, $image := .Values.toolsImages }}
            - {{ printf "--tools-image=%s=%s" $family $image | quote }}
            {{- end }}
            {{- range $verdict, $ranges := .Values.notifications }}
            {{- range $ranges }}
            - {{ printf "--notify-%s=%s" $verdict . | quote }}
            {{- end }}
            {{- end }}
            {{- range .Values.watchNamespaces }}
            - --namespace={{ . }}
            {{- end }}
          {{- with .Values.env }}
          env: {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - name: http
              containerPort: 8080
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: settings
              mountPath: /etc/holdfast
              readOnly: true
      volumes:
        - name: settings
          configMap:
            name: {{ include "holdfast.name" . }}
