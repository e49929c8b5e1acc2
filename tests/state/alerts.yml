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
