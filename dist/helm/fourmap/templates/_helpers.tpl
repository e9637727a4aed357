{{/* Takes the root context and a component: "pe" or "validator". */}}
{{- define "fourmap.labels" -}}
app.kubernetes.io/name: fourmap
app.kubernetes.io/instance: {{ (index . 0).Release.Name | quote }}
app.kubernetes.io/component: {{ index . 1 }}
{{- end }}

{{- define "fourmap.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{/* What all pods share. Takes the root context, the component, and the component's values. */}}
{{- define "fourmap.pod" -}}
{{- $values := index . 2 -}}
automountServiceAccountToken: false
enableServiceLinks: false
imagePullSecrets: {{ toJson (index . 0).Values.image.pullSecrets }}
nodeSelector: {{ toJson $values.nodeSelector }}
tolerations: {{ toJson $values.tolerations }}
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              {{- include "fourmap.labels" . | nindent 14 }}
{{- end }}

{{- define "fourmap.probes" -}}
startupProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 2
  failureThreshold: 150
# A hung PE steps aside by itself. The restart loses more, so it waits for three failures.
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 3
  timeoutSeconds: 3
  failureThreshold: 3
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 2
  timeoutSeconds: 2
{{- end }}

{{/* The CNI config of one entry of a PE's `networks`. */}}
{{- define "fourmap.cni" -}}
{{- $cni := dict "cniVersion" "0.3.1" }}
{{- if eq .type "af-xdp" }}
  {{- $cni = merge $cni (dict "type" "host-device" "device" .device) }}
{{- else if eq .type "memif" }}
  {{- $memif := dict "role" "master" "mode" "ethernet" "socketfile" (printf "%s.sock" .name) }}
  {{- $bridge := dict "bridgeName" (toString (int .bridge)) }}
  {{- $host := dict "engine" "vpp" "iftype" "memif" "netType" "bridge" "memif" $memif "bridge" $bridge }}
  {{- $kubeconfig := "/etc/cni/net.d/multus.d/multus.kubeconfig" }}
  {{- $cni = merge $cni (dict "type" "userspace" "kubeconfig" $kubeconfig "host" $host) }}
{{- else }}
  {{- $cni = merge $cni (dict "type" "sriov") (pick . "vlan" "mac") }}
{{- end }}
{{- if or .addresses .routes }}
  {{- if has .type (list "memif" "vfio") }}
    {{- fail (printf "network %s: CNI can give a %s port no addresses or routes" .name .type) }}
  {{- end }}
  {{- $addresses := list }}
  {{- range .addresses }}{{ $addresses = append $addresses (dict "address" .) }}{{ end }}
  {{- $_ := set $cni "ipam" (dict "type" "static" "addresses" $addresses "routes" (.routes | default list)) }}
{{- end }}
{{- toJson $cni }}
{{- end }}
