# Example Prometheus rules. They suit the default schedule of a run every five minutes.
groups:
  - name: foreman-ldap-sync
    rules:
      - alert: ForemanLdapSyncStale
        expr: time() - foreman_ldap_sync_last_success_timestamp_seconds > 1800
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No run has succeeded for half an hour, so leavers may keep their access
      - alert: ForemanLdapSyncAbsent
        expr: absent(foreman_ldap_sync_last_attempt_timestamp_seconds)
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: foreman-ldap-sync reports no runs
      - alert: ForemanLdapSyncHeld
        expr: foreman_ldap_sync_holds > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Changes wait for approval; review them with foreman-ldap-sync plan
      - alert: ForemanLdapSyncHeldTooLong
        expr: time() - (foreman_ldap_sync_oldest_hold_timestamp_seconds > 0) > 4 * 3600
        labels:
          severity: critical
        annotations:
          summary: A hold has waited for four hours, so leavers may keep their access
      - alert: ForemanLdapSyncCannotNotify
        expr: increase(foreman_ldap_sync_notification_failures_total[15m]) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Notifications do not arrive; run foreman-ldap-sync check --notify
      - alert: ForemanLdapSyncSourceFailing
        expr: foreman_ldap_sync_source_up == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Groups of {{ $labels.source }} cannot be read; run foreman-ldap-sync check"
      - alert: ForemanLdapSyncLoginFight
        expr: foreman_ldap_sync_login_fights > 0
        labels:
          severity: warning
        annotations:
          summary: Foreman's sync at login keeps dropping members; turn it off on the source
