# Alerts for a scrape job named phiwatch, with one monitor or several. rules.test.yml tests them.
groups:
  # A client's alert carries its labels (label_team, ...) and not its monitor's, so it stays the
  # same alert if another monitor takes the client over.
  - name: phiwatch-clients
    rules:
      # Each client with a raised level, and when that was last known. It is critical at or past a
      # level named critical or dead, and at the top of a policy that has other names.
      #
      # A failed scrape must not resolve an alert. So a client stays here for two minutes after the
      # monitors have stopped listing it and, if critical, for as long as none can be scraped.
      - record: client:phiwatch_raised:timestamp
        expr: |
          time() * max without (instance, pod) (
            phiwatch_client_info
            * on (job, instance, client) group_left (severity, silenced, recovering) (
              label_replace(
                max without (level, top) (
                  phiwatch_client_level{level=~"critical|dead"}
                  or phiwatch_client_level{top="true", level!="warning"}
                ),
                "severity", "critical", "", ""
              )
              or on (job, instance, client) label_replace(
                max without (level, top) (phiwatch_client_level), "severity", "warning", "", ""
              )
            )
          )
          or (
            (
              time() + 0 * client:phiwatch_raised:timestamp{severity="critical"}
              unless on (job) up == 1
              or client:phiwatch_raised:timestamp > time() - 120
            )
            unless on (job, client) phiwatch_level
          )

      # It needs no `for`, because a client leaves a level only after several timely beats. It does
      # not start for a client that is silenced or beating again, and neither of those resolves it.
      - alert: PhiwatchClientDown
        expr: |
          max without (silenced, recovering) (
            client:phiwatch_raised:timestamp{severity="critical", silenced="false", recovering="false"}
            or client:phiwatch_raised:timestamp{severity="critical"}
            and on (job, client) ALERTS{alertname="PhiwatchClientDown", alertstate="firing"}
          )
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.client }} has stopped beating"

      - alert: PhiwatchClientSuspect
        expr: |
          max without (silenced, recovering) (
            client:phiwatch_raised:timestamp{severity="warning", silenced="false"}
          )
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.client }} has been suspect for a minute"

      - alert: PhiwatchMassFailure
        expr: max without (instance, pod) (last_over_time(phiwatch_braked_groups[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: Many clients stopped together; look at what they share, such as a network

      - alert: PhiwatchRelayLost
        expr: max without (instance, pod) (last_over_time(phiwatch_relays_lost[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A relay has stopped sending; the monitor's log names it

  - name: phiwatch-monitor
    rules:
      # This fires both when every target is down and when there is no target at all.
      - alert: PhiwatchAbsent
        expr: absent(up{job="phiwatch"} == 1)
        for: 1m
        labels: { job: phiwatch, severity: critical }
        annotations:
          summary: No monitor can be scraped, so no client's failure will be reported

      - alert: PhiwatchMonitorDown
        expr: up{job="phiwatch"} == 0 and on (job) up{job="phiwatch"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, though other monitors can"

      - alert: PhiwatchIsolated
        expr: last_over_time(phiwatch_cluster_isolated[2m]) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} reaches under half of its cluster"

      - alert: PhiwatchUnreachable
        expr: last_over_time(phiwatch_cluster_unreachable[2m]) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Other members cannot reach the gRPC port of {{ $labels.instance }}"

      - alert: PhiwatchConfigsDiffer
        expr: max without (instance, pod) (last_over_time(phiwatch_cluster_configs[2m])) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The members' configs differ; `phiwatch members` shows which

      # An isolated monitor sees all the others as dead, so its view is left out.
      - alert: PhiwatchMemberDead
        expr: |
          max without (instance, pod, state) (
            last_over_time(phiwatch_cluster_members{state="dead"}[2m])
            unless ignoring (state) last_over_time(phiwatch_cluster_isolated[2m]) == 1
          ) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The cluster has lost a member; `phiwatch members` names it

      - alert: PhiwatchInDoubt
        expr: rate(phiwatch_doubted_seconds_total[5m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} stalls or is overloaded, and detects late; give it CPU"

      - alert: PhiwatchStoreDegraded
        expr: last_over_time(phiwatch_store_degraded[2m]) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a full or slow disk, and a restart would lose events"

      # The second part covers a receiver that asks for long pauses with Retry-After, and the third
      # one that has answered 410 Gone.
      - alert: PhiwatchActionFailing
        expr: |
          rate(phiwatch_action_failures_total[2m]) > 0
          or (
            last_over_time(phiwatch_action_waiting[2m]) > 0
            unless rate(phiwatch_action_delivered_total[2m]) > 0
          )
          or last_over_time(phiwatch_action_paused[2m]) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.action }} is not being delivered; the monitor's log says why"

      - alert: PhiwatchNoticesGivenUp
        expr: increase(phiwatch_action_given_up_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.action }} has lost notices; the monitor's log has their ids"

      - alert: PhiwatchReloadFailed
        expr: last_over_time(phiwatch_config_last_reload_successful[2m]) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and would fail to restart"

      # Anyone who can reach a port can fail a handshake, so that is no cause for an alert.
      - alert: PhiwatchRejecting
        expr: rate(phiwatch_rejections_total{reason!="handshake"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps turning callers away: {{ $labels.reason }}"
