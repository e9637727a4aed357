{{- range $component, $exists := dict "pe" .Values.pes "validator" .Values.validator.enabled }}
{{- if and $exists $.Values.disruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $.Release.Name }}-{{ $component }}
  labels:
    {{- include "fourmap.labels" (list $ $component) | nindent 4 }}
spec:
  maxUnavailable: {{ int $.Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "fourmap.labels" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
