# For `promtool test rules`.
rule_files: [../../config/alerts.yml]
tests:
  - interval: 5m
    input_series:
      - series: foreman_ldap_sync_last_success_timestamp_seconds
        values: 0+300x12 3600x12
    alert_rule_test:
      - eval_time: 60m
        alertname: ForemanLdapSyncStale
        exp_alerts: []
      - eval_time: 100m
        alertname: ForemanLdapSyncStale
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No run has succeeded for half an hour, so leavers may keep their access
  - interval: 1h
    input_series:
      - series: foreman_ldap_sync_oldest_hold_timestamp_seconds
        values: 0x5 21600x9
    alert_rule_test:
      - eval_time: 5h
        alertname: ForemanLdapSyncHeldTooLong
        exp_alerts: []
      - eval_time: 9h
        alertname: ForemanLdapSyncHeldTooLong
        exp_alerts: []
      - eval_time: 11h
        alertname: ForemanLdapSyncHeldTooLong
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: A hold has waited for four hours, so leavers may keep their access
