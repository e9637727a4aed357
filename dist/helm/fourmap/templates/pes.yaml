{{- range $name, $own := .Values.pes }}
{{- /* A PE's key replaces the default whole, even with false or an empty list. */}}
{{- $pe := deepCopy $.Values.peDefaults }}
{{- range $key, $value := deepCopy $own }}{{ $_ := set $pe $key $value }}{{ end }}
{{- $fullName := printf "%s-%s" $.Release.Name $name }}
{{- $labels := printf "%s\nfourmap/pe: %q" (include "fourmap.labels" (list $ "pe")) $name }}

{{- $types := dict }}
{{- $attachments := list }}
{{- $limits := $pe.resources.limits | default dict }}
{{- $devices := dict }}
{{- range $pe.networks }}
  {{- $_ := set $types .type true }}
  {{- $attachments = append $attachments (dict "name" (printf "%s-%s" $fullName .name) "interface" .name) }}
  {{- with .resourceName }}{{ $_ := set $devices . (add1 (get $devices . | default 0)) }}{{ end }}
{{- end }}
{{- /* Multus and the device plugin's variable may have a resource's devices in different orders. */}}
{{- range $one := $pe.networks }}
  {{- range $other := $pe.networks }}
    {{- if and (eq $one.type "vfio") (eq $one.resourceName ($other.resourceName | default "")) }}
      {{- if not (deepEqual (omit $one "name") (omit $other "name")) }}
        {{- fail (printf "pes.%s: the networks %s and %s differ, so each needs its own resourceName" $name $one.name $other.name) }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- $resources := merge (dict "limits" (merge $devices $limits)) (omit $pe.resources "limits") }}
{{- $hasXdp := or (hasKey $types "af-xdp") (hasKey $types "sriov") }}
{{- $hasTun := or $hasXdp $pe.tap }}
{{- /* With these, the process that looks up a validator's name gives up root, and can be ended. */}}
{{- $capabilities := concat $pe.capabilities (list "SETUID" "SETGID" "KILL") }}
{{- if $hasTun }}{{ $capabilities = append $capabilities "NET_ADMIN" }}{{ end }}
{{- if $hasXdp }}{{ $capabilities = concat $capabilities (list "NET_RAW" "BPF" "PERFMON" "IPC_LOCK") }}{{ end }}
{{- if hasKey $types "vfio" }}
  {{- $capabilities = append $capabilities "IPC_LOCK" }}
  {{- if not (or (hasKey $limits "hugepages-2Mi") (hasKey $limits "hugepages-1Gi")) }}
    {{- fail (printf "pes.%s: a vfio network needs resources.limits.hugepages-2Mi or hugepages-1Gi" $name) }}
  {{- end }}
{{- end }}

{{- range $pe.networks }}
---
apiVersion: k8s.cni.cncf.io/v1
kind: NetworkAttachmentDefinition
metadata:
  name: {{ $fullName }}-{{ .name }}
  labels:
    {{- $labels | nindent 4 }}
  {{- with .resourceName }}
  annotations:
    k8s.v1.cni.cncf.io/resourceName: {{ quote . }}
  {{- end }}
spec:
  config: {{ include "fourmap.cni" . | quote }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $fullName }}
  labels:
    {{- $labels | nindent 4 }}
data:
  fourmapd.toml: |
    include = "pe.toml"
    control.auto-reload = {{ $pe.autoReload }}
    metrics.listen = "[::]:9464"
  pe.toml: {{ tpl $pe.config $ | quote }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $fullName }}
  labels:
    {{- $labels | nindent 4 }}
spec:
  # A PE's devices and addresses are its own, so two of its pods must never overlap.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $labels | nindent 8 }}
      # No checksum of the config: a change would restart all PEs at once, where a reload loses nothing.
      annotations:
        kubectl.kubernetes.io/default-container: fourmapd
        {{- with $attachments }}
        k8s.v1.cni.cncf.io/networks: {{ toJson . | quote }}
        {{- end }}
    spec:
      {{- include "fourmap.pod" (list $ "pe" $pe) | nindent 6 }}
      terminationGracePeriodSeconds: {{ int $pe.terminationGracePeriodSeconds }}
      containers:
        - name: fourmapd
          {{- include "fourmap.image" $ | nindent 10 }}
          args: [fourmapd, --config, /etc/fourmap/fourmapd.toml]
          env: {{ toJson $pe.env }}
          ports:
            - {name: metrics, containerPort: 9464}
          {{- include "fourmap.probes" $ | nindent 10 }}
          resources: {{ toJson $resources }}
          securityContext:
            # Kubernetes gives capabilities to root alone, and the node's devices and sockets are root's.
            runAsUser: 0
            runAsGroup: 0
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            seccompProfile: {{ toJson $pe.seccompProfile }}
            capabilities:
              drop: [ALL]
              add: {{ $capabilities | uniq | sortAlpha | toJson }}
          volumeMounts:
            - {name: config, mountPath: /etc/fourmap, readOnly: true}
            - {name: run, mountPath: /run/fourmap}
            - {name: state, mountPath: /var/lib/fourmap}
            - {name: cache, mountPath: /var/cache/fourmap}
            {{- if $hasTun }}
            - {name: tun, mountPath: /dev/net/tun}
            {{- end }}
            {{- if hasKey $types "memif" }}
            - {name: shared-dir, mountPath: /run/memif}
            {{- end }}
        {{- range $pe.sidecars }}
        - {{ toJson . }}
        {{- end }}
      volumes:
        - {name: config, configMap: {name: {{ $fullName }}}}
        - {name: run, emptyDir: {}}
        # It outlives a crash of the container, so the PE forwards again before a validator answers.
        - {name: state, emptyDir: {}}
        - {name: cache, emptyDir: {}}
        {{- if $hasTun }}
        - {name: tun, hostPath: {path: /dev/net/tun, type: CharDevice}}
        {{- end }}
        {{- if hasKey $types "memif" }}
        # The Userspace CNI looks for a volume of this name.
        - name: shared-dir
          hostPath:
            path: {{ printf "%s/%s.%s" $.Values.memifDirectory $.Release.Namespace $fullName | quote }}
            type: DirectoryOrCreate
        {{- end }}
        {{- range $pe.volumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
