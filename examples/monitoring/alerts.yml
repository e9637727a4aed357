# Prometheus alert rules for fourmapd and fourmap-rpki.
groups:
  - name: fourmap
    rules:
      - alert: FourmapNotReady
        expr: fourmap_ready == 0 unless fourmap_drained == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The PE has had no RPKI data since it started.
      - alert: FourmapRpkiDataStale
        expr: time() - fourmap_rpki_updated_timestamp_seconds > 2 * 3600
        labels: {severity: warning}
        annotations:
          summary: No RPKI source has answered for two hours. Traffic stops when its MOAs expire.
      - alert: FourmapLocalMoaExpiring
        expr: fourmap_rpki_local_expiry_timestamp_seconds - time() < 6 * 3600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A local block loses its authorisation within six hours. Its CA must renew.
      - alert: FourmapLocalBlockLost
        expr: increase(fourmap_local_validity_losses_total{validity!="exception"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A local block has become {{ $labels.validity }}, and is not served. See the log.
      - alert: FourmapFallbackInUse
        expr: fourmap_fallback_blocks > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A block has no rule, and its traffic goes by an upstream. See the log.
      - alert: FourmapInvalidRules
        expr: fourmap_rules{state=~"invalid|not-found|roa-invalid"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Rules are {{ $labels.state }}. See fourmapctl show rules --state rejected.
      - alert: FourmapDrops
        expr: >
          rate(fourmap_dropped_packets_total{reason!~"acl-in|acl-out|blackholed|policed"}[5m]) > 1
          > ignoring (reason) group_left
          0.01 * sum without (worker) (rate(fourmap_worker_received_packets_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of packets are dropped as {{ $labels.reason }}.
      - alert: FourmapBlackholeStands
        expr: fourmap_blackholes > 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: Addresses have been blackholed for six hours. See fourmapctl show blackholes.
      - alert: FourmapBlackholeRefused
        expr: fourmap_rules{state="not-owner"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A peer asks to blackhole an address that is not its own. See fourmapctl show blackholes.
      - alert: FourmapForgedSources
        expr: rate(fourmap_circuit_dropped_packets_total{cause="forged"}[5m]) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Circuit {{ $labels.circuit }} sends from addresses that are not its own.
      - alert: FourmapCircuitPoliced
        expr: >
          rate(fourmap_circuit_dropped_packets_total{cause="policed"}[5m]) > 1
          > ignoring (cause) 0.05 * rate(fourmap_circuit_packets_total[5m])
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Circuit {{ $labels.circuit }} loses over 5% of its packets to a policer.
      - alert: FourmapSflowMissesSamples
        expr: rate(fourmap_sflow_missed_samples_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Packet samples come faster than they are exported. Raise sflow.rate.
      - alert: FourmapSflowNotSent
        expr: rate(fourmap_sflow_send_errors_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: sFlow cannot be sent to {{ $labels.collector }}. See the log.
      - alert: FourmapPortDown
        expr: fourmap_port_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The link of port {{ $labels.port }} is down.
      - alert: FourmapPeerDown
        expr: fourmap_bgp_peer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The BGP session with {{ $labels.peer }} is down.
      - alert: FourmapWorkerStalled
        expr: fourmap_worker_stalled == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker does not poll, so the packets in its queues are lost.
      - alert: FourmapRpkiTableFull
        expr: fourmap_rpki_table_full == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A limit keeps new authorisations out. See the log, and rpki.max-authorisations.
      - alert: FourmapReloadFailed
        expr: fourmap_config_reload_success == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The last reload was refused, so the file differs from what runs.
      - alert: FourmapChangeNotConfirmed
        expr: fourmap_config_state{state=~"rolled-back|rollback-failed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'A change of the config was not confirmed: {{ $labels.state }}.'
      - alert: FourmapValidatorStalled
        expr: time() - fourmap_validator_last_run_timestamp_seconds > 2 * 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The validator has ended no run for two hours.
      - alert: FourmapTrustAnchorInvalid
        expr: fourmap_validator_anchor_valid == 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: The trust anchor {{ $labels.anchor }} is not valid.
