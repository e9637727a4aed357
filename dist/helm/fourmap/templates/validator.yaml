{{- if .Values.validator.enabled }}
{{- $validator := .Values.validator }}
{{- $name := printf "%s-validator" .Release.Name }}
{{- $labels := include "fourmap.labels" (list . "validator") }}
{{- if not $validator.tals }}
  {{- fail "validator.tals is empty: add --set-file validator.tals.NAME=FILE, or set validator.enabled=false" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels:
    {{- $labels | nindent 4 }}
data:
  {{- range $anchor, $text := $validator.tals }}
  {{ $anchor }}.tal: {{ quote $text }}
  {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels:
    {{- $labels | nindent 4 }}
spec:
  selector:
    {{- $labels | nindent 4 }}
  ports:
    - {name: rtr, port: 8324, targetPort: rtr}
    - {name: rtr-roas, port: 8323, targetPort: rtr-roas}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels:
    {{- $labels | nindent 4 }}
spec:
  replicas: {{ int $validator.replicas }}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $labels | nindent 8 }}
      annotations:
        # The validator reads its TALs only at its start.
        checksum/tals: {{ toJson $validator.tals | sha256sum | quote }}
    spec:
      {{- include "fourmap.pod" (list . "validator" $validator) | nindent 6 }}
      containers:
        - name: validator
          {{- include "fourmap.image" . | nindent 10 }}
          args:
            - fourmap-rpki
            - serve
            - --listen=[::]:8324
            - --listen-roas=[::]:8323
            - --metrics=[::]:9465
            {{- range $anchor, $_ := $validator.tals }}
            - --tal=/etc/fourmap/{{ $anchor }}.tal
            {{- end }}
            {{- range $validator.args }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: rtr, containerPort: 8324}
            - {name: rtr-roas, containerPort: 8323}
            - {name: metrics, containerPort: 9465}
          {{- include "fourmap.probes" . | nindent 10 }}
          resources: {{ toJson $validator.resources }}
          securityContext:
            runAsNonRoot: true
            runAsUser: 464
            runAsGroup: 464
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            seccompProfile: {type: RuntimeDefault}
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tals, mountPath: /etc/fourmap, readOnly: true}
            - {name: cache, mountPath: /var/cache/fourmap}
      volumes:
        - {name: tals, configMap: {name: {{ $name }}}}
        - {name: cache, emptyDir: {}}
{{- end }}
