# For `promtool test rules`. Each alert is quiet first, and then fires.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'fourmap_ready', values: 1x10 0x60}
      - {series: 'fourmap_ready{instance="drained"}', values: 0x70}
      - {series: 'fourmap_drained{instance="drained"}', values: 1x70}
    alert_rule_test:
      - {alertname: FourmapNotReady, eval_time: 10m}
      - alertname: FourmapNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The PE has had no RPKI data since it started.
  - interval: 1m
    input_series:
      - {series: 'fourmap_rpki_updated_timestamp_seconds', values: 0x130}
    alert_rule_test:
      - {alertname: FourmapRpkiDataStale, eval_time: 119m}
      - alertname: FourmapRpkiDataStale
        eval_time: 125m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No RPKI source has answered for two hours. Traffic stops when its MOAs expire.
  - interval: 1m
    input_series:
      - {series: 'fourmap_rpki_local_expiry_timestamp_seconds', values: 23400x60}
    alert_rule_test:
      - {alertname: FourmapLocalMoaExpiring, eval_time: 29m}
      - alertname: FourmapLocalMoaExpiring
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A local block loses its authorisation within six hours. Its CA must renew.
  - interval: 1m
    input_series:
      - {series: 'fourmap_local_validity_losses_total{validity="exception"}', values: 0x5 1x60}
      - {series: 'fourmap_local_validity_losses_total{validity="invalid"}', values: 0x10 1x60}
    alert_rule_test:
      - {alertname: FourmapLocalBlockLost, eval_time: 10m}
      - alertname: FourmapLocalBlockLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, validity: invalid}
            exp_annotations:
              summary: A local block has become invalid, and is not served. See the log.
  - interval: 1m
    input_series:
      - {series: 'fourmap_fallback_blocks', values: 0x10 1x60}
    alert_rule_test:
      - {alertname: FourmapFallbackInUse, eval_time: 14m}
      - alertname: FourmapFallbackInUse
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A block has no rule, and its traffic goes by an upstream. See the log.
  - interval: 1m
    input_series:
      - {series: 'fourmap_rules{state="invalid"}', values: 0x10 1x60}
      - {series: 'fourmap_rules{state="standby"}', values: 5x70}
    alert_rule_test:
      - {alertname: FourmapInvalidRules, eval_time: 20m}
      - alertname: FourmapInvalidRules
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, state: invalid}
            exp_annotations:
              summary: Rules are invalid. See fourmapctl show rules --state rejected.
  - interval: 1m
    input_series:
      - {series: 'fourmap_dropped_packets_total{reason="no-rule"}', values: 0x10 0+6000x60}
      - {series: 'fourmap_dropped_packets_total{reason="ttl-exceeded"}', values: 0+900x70}
      - {series: 'fourmap_worker_received_packets_total{worker="0"}', values: 0+300000x70}
    alert_rule_test:
      - {alertname: FourmapDrops, eval_time: 15m}
      - alertname: FourmapDrops
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, reason: no-rule}
            exp_annotations:
              summary: Over 1% of packets are dropped as no-rule.
  - interval: 1m
    input_series:
      - {series: 'fourmap_port_up{port="core"}', values: 1x10 0x60}
    alert_rule_test:
      - {alertname: FourmapPortDown, eval_time: 12m}
      - alertname: FourmapPortDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, port: core}
            exp_annotations:
              summary: The link of port core is down.
  - interval: 1m
    input_series:
      - {series: 'fourmap_bgp_peer_up{peer="rr"}', values: 1x10 0x60}
    alert_rule_test:
      - {alertname: FourmapPeerDown, eval_time: 14m}
      - alertname: FourmapPeerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, peer: rr}
            exp_annotations:
              summary: The BGP session with rr is down.
  - interval: 1m
    input_series:
      - {series: 'fourmap_config_reload_success', values: 1x10 0x60}
    alert_rule_test:
      - {alertname: FourmapReloadFailed, eval_time: 15m}
      - alertname: FourmapReloadFailed
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The last reload was refused, so the file differs from what runs.
  - interval: 1m
    input_series:
      - {series: 'fourmap_config_state{state="unconfirmed"}', values: 1x10 0x60}
      - {series: 'fourmap_config_state{state="rolled-back"}', values: 0x10 1x60}
    alert_rule_test:
      - {alertname: FourmapChangeNotConfirmed, eval_time: 10m}
      - alertname: FourmapChangeNotConfirmed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, state: rolled-back}
            exp_annotations:
              summary: 'A change of the config was not confirmed: rolled-back.'
  - interval: 1m
    input_series:
      - {series: 'fourmap_validator_last_run_timestamp_seconds', values: 0x150}
    alert_rule_test:
      - {alertname: FourmapValidatorStalled, eval_time: 119m}
      - alertname: FourmapValidatorStalled
        eval_time: 140m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The validator has ended no run for two hours.
  - interval: 1m
    input_series:
      - {series: 'fourmap_validator_anchor_valid{anchor="ta"}', values: 1x10 0x60}
    alert_rule_test:
      - {alertname: FourmapTrustAnchorInvalid, eval_time: 30m}
      - alertname: FourmapTrustAnchorInvalid
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, anchor: ta}
            exp_annotations:
              summary: The trust anchor ta is not valid.
  - interval: 1m
    input_series:
      - {series: 'fourmap_worker_stalled{worker="0"}', values: 0x10 1x60}
    alert_rule_test:
      - {alertname: FourmapWorkerStalled, eval_time: 10m}
      - alertname: FourmapWorkerStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, worker: "0"}
            exp_annotations:
              summary: A worker does not poll, so the packets in its queues are lost.
  - interval: 1m
    input_series:
      - {series: 'fourmap_rpki_table_full', values: 0x10 1x60}
    alert_rule_test:
      - {alertname: FourmapRpkiTableFull, eval_time: 10m}
      - alertname: FourmapRpkiTableFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A limit keeps new authorisations out. See the log, and rpki.max-authorisations.
  - interval: 1m
    input_series:
      - {series: 'fourmap_blackholes', values: 0x10 1x400}
    alert_rule_test:
      - {alertname: FourmapBlackholeStands, eval_time: 6h}
      - alertname: FourmapBlackholeStands
        eval_time: 400m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Addresses have been blackholed for six hours. See fourmapctl show blackholes.
  - interval: 1m
    input_series:
      - {series: 'fourmap_rules{state="not-owner"}', values: 0x10 1x20}
    alert_rule_test:
      - {alertname: FourmapBlackholeRefused, eval_time: 10m}
      - alertname: FourmapBlackholeRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, state: not-owner}
            exp_annotations:
              summary: A peer asks to blackhole an address that is not its own. See fourmapctl show blackholes.
  - interval: 1m
    input_series:
      - {series: 'fourmap_circuit_dropped_packets_total{circuit="acme",cause="forged"}', values: 0+60x20 1200+6000x30}
    alert_rule_test:
      - {alertname: FourmapForgedSources, eval_time: 20m}
      - alertname: FourmapForgedSources
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, circuit: acme, cause: forged}
            exp_annotations:
              summary: Circuit acme sends from addresses that are not its own.
  - interval: 1m
    input_series:
      - {series: 'fourmap_circuit_dropped_packets_total{circuit="acme",cause="policed"}', values: 0+600x40 24000+6000x50}
      - {series: 'fourmap_circuit_packets_total{circuit="acme"}', values: 0+60000x91}
    alert_rule_test:
      - {alertname: FourmapCircuitPoliced, eval_time: 40m}
      - alertname: FourmapCircuitPoliced
        eval_time: 85m
        exp_alerts:
          - exp_labels: {severity: warning, circuit: acme}
            exp_annotations:
              summary: Circuit acme loses over 5% of its packets to a policer.
  - interval: 1m
    input_series:
      - {series: 'fourmap_sflow_missed_samples_total', values: 0x20 0+60x30}
    alert_rule_test:
      - {alertname: FourmapSflowMissesSamples, eval_time: 20m}
      - alertname: FourmapSflowMissesSamples
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Packet samples come faster than they are exported. Raise sflow.rate.
  - interval: 1m
    input_series:
      - {series: 'fourmap_sflow_send_errors_total{collector="192.0.2.9:6343"}', values: 0x20 0+60x30}
    alert_rule_test:
      - {alertname: FourmapSflowNotSent, eval_time: 20m}
      - alertname: FourmapSflowNotSent
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, collector: '192.0.2.9:6343'}
            exp_annotations:
              summary: sFlow cannot be sent to 192.0.2.9:6343. See the log.
