# promtool test rules rules.test.yml
rule_files: [rules.yml]

tests:
  - name: a client is down from critical until it recovers, on whichever monitor
    interval: 1m
    input_series:
      - { series: 'phiwatch_level{job="p", instance="a", client="db"}', values: 0 1 2 stale }
      - series: phiwatch_client_info{job="p", instance="a", client="db", label_team="data"}
        values: 1 1 1 stale
      - series: phiwatch_client_level{job="p", instance="a", client="db", level="warning", top="false", silenced="false", recovering="false"}
        values: _ 1 1 stale
      - series: phiwatch_client_level{job="p", instance="a", client="db", level="critical", top="false", silenced="false", recovering="false"}
        values: _ _ 1 stale
      - { series: 'phiwatch_level{job="p", instance="b", client="db"}', values: _ _ _ _ 2 0 }
      - series: phiwatch_client_info{job="p", instance="b", client="db", label_team="data"}
        values: _ _ _ _ 1 1
      - series: phiwatch_client_level{job="p", instance="b", client="db", level="critical", top="false", silenced="false", recovering="false"}
        values: _ _ _ _ 1 stale
      - { series: 'up{job="p", instance="b"}', values: 1x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: PhiwatchClientDown }
      - eval_time: 2m
        alertname: PhiwatchClientDown
        exp_alerts: &moved
          - exp_labels: { job: p, client: db, label_team: data, severity: critical }
            exp_annotations: { summary: db has stopped beating }
      - { eval_time: 2m, alertname: PhiwatchClientSuspect }
      - { eval_time: 3m, alertname: PhiwatchClientDown, exp_alerts: *moved }
      - { eval_time: 4m, alertname: PhiwatchClientDown, exp_alerts: *moved }
      - { eval_time: 5m, alertname: PhiwatchClientDown }

  - name: a client stays down while no monitor is scraped, and not for long after it is forgotten
    interval: 1m
    input_series:
      - { series: 'phiwatch_level{client="db"}', values: 1 stale }
      - { series: 'phiwatch_client_info{client="db"}', values: 1 stale }
      - series: phiwatch_client_level{client="db", level="dead", top="true", silenced="false", recovering="false"}
        values: 1 stale
      - { series: up, values: 1 0x19 1x5 }
    alert_rule_test:
      - eval_time: 20m
        alertname: PhiwatchClientDown
        exp_alerts: &down
          - exp_labels: { client: db, severity: critical }
            exp_annotations: { summary: db has stopped beating }
      - { eval_time: 21m, alertname: PhiwatchClientDown, exp_alerts: *down }
      - { eval_time: 23m, alertname: PhiwatchClientDown }

  - name: levels go by their names, and the top of a ladder with other names pages too
    interval: 1m
    input_series:
      - { series: 'phiwatch_client_info{client="db"}', values: 1x3 }
      - { series: 'phiwatch_client_info{client="job"}', values: 1x3 }
      - series: phiwatch_client_level{client="db", level="gone", top="true", silenced="false", recovering="false"}
        values: 1x3
      - series: phiwatch_client_level{client="job", level="notice", top="false", silenced="false", recovering="false"}
        values: 1x3
      - series: phiwatch_client_level{client="job", level="warning", top="true", silenced="false", recovering="false"}
        values: 1x3
    alert_rule_test:
      - { eval_time: 0m, alertname: PhiwatchClientSuspect }
      - { eval_time: 1m, alertname: PhiwatchClientDown, exp_alerts: *down }
      - eval_time: 1m
        alertname: PhiwatchClientSuspect
        exp_alerts:
          - exp_labels: { client: job, severity: warning }
            exp_annotations: { summary: job has been suspect for a minute }

  - name: a silence keeps an alert from starting, also over a missed scrape, and resolves none
    interval: 1m
    input_series:
      - { series: 'phiwatch_level{client="db"}', values: 3 stale 3x3 }
      - { series: 'phiwatch_client_info{client="db"}', values: 1 stale 1x3 }
      - series: phiwatch_client_level{client="db", level="dead", top="true", silenced="true", recovering="false"}
        values: 1 stale 1 stale 1 1
      - series: phiwatch_client_level{client="db", level="dead", top="true", silenced="false", recovering="false"}
        values: _ _ _ 1 stale
    alert_rule_test:
      - { eval_time: 0m, alertname: PhiwatchClientDown }
      - { eval_time: 1m, alertname: PhiwatchClientDown }
      - { eval_time: 2m, alertname: PhiwatchClientDown }
      - { eval_time: 3m, alertname: PhiwatchClientDown, exp_alerts: *down }
      - { eval_time: 5m, alertname: PhiwatchClientDown, exp_alerts: *down }

  - name: a client that is beating again when its silence ends pages nobody
    interval: 1m
    input_series:
      - { series: 'phiwatch_level{client="db"}', values: 3 3 0 }
      - { series: 'phiwatch_client_info{client="db"}', values: 1x2 }
      - series: phiwatch_client_level{client="db", level="dead", top="true", silenced="true", recovering="false"}
        values: 1 stale
      - series: phiwatch_client_level{client="db", level="dead", top="true", silenced="false", recovering="true"}
        values: _ 1 stale
    alert_rule_test:
      - { eval_time: 1m, alertname: PhiwatchClientDown }
      - { eval_time: 2m, alertname: PhiwatchClientDown }

  - name: a paused action is failing, though nothing waits for it
    interval: 1m
    input_series:
      - { series: 'phiwatch_action_paused{action="hook"}', values: 1x2 stale 1x3 }
    alert_rule_test:
      - eval_time: 5m
        alertname: PhiwatchActionFailing
        exp_alerts:
          - exp_labels: { action: hook, severity: critical }
            exp_annotations: { summary: "hook is not being delivered; the monitor's log says why" }

  - name: an event is one alert, however many monitors see it
    interval: 1m
    input_series:
      - { series: 'phiwatch_braked_groups{instance="a"}', values: 0 1 }
      - { series: 'phiwatch_braked_groups{instance="b"}', values: 0 1 }
      - { series: 'phiwatch_relays_lost{instance="a"}', values: 0 2 stale }
    alert_rule_test:
      - { eval_time: 0m, alertname: PhiwatchMassFailure }
      - { eval_time: 0m, alertname: PhiwatchRelayLost }
      - eval_time: 1m
        alertname: PhiwatchMassFailure
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Many clients stopped together; look at what they share, such as a network
      - eval_time: 2m
        alertname: PhiwatchRelayLost
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: A relay has stopped sending; the monitor's log names it }

  - name: the monitor is absent when it is down or has no target, and not for a restart
    interval: 1m
    input_series:
      - { series: 'up{job="phiwatch", instance="a"}', values: 1 0 1 0x6 1 stale }
      - { series: 'up{job="other", instance="z"}', values: 1x15 }
    alert_rule_test:
      - { eval_time: 1m, alertname: PhiwatchAbsent }
      - eval_time: 4m
        alertname: PhiwatchAbsent
        exp_alerts: &absent
          - exp_labels: { job: phiwatch, severity: critical }
            exp_annotations:
              summary: No monitor can be scraped, so no client's failure will be reported
      - { eval_time: 9m, alertname: PhiwatchMonitorDown }
      - { eval_time: 10m, alertname: PhiwatchAbsent }
      - { eval_time: 12m, alertname: PhiwatchAbsent, exp_alerts: *absent }

  - name: one monitor of two is a warning
    interval: 1m
    input_series:
      - { series: 'up{job="phiwatch", instance="a"}', values: 0x5 }
      - { series: 'up{job="phiwatch", instance="b"}', values: 1x5 }
    alert_rule_test:
      - { eval_time: 5m, alertname: PhiwatchAbsent }
      - eval_time: 5m
        alertname: PhiwatchMonitorDown
        exp_alerts:
          - exp_labels: { job: phiwatch, instance: a, severity: warning }
            exp_annotations: { summary: "a cannot be scraped, though other monitors can" }

  - name: monitor a is in lasting trouble, and b has had only passing trouble
    interval: 1m
    input_series:
      - { series: 'phiwatch_doubted_seconds_total{instance="a"}', values: 0+20x15 }
      - { series: 'phiwatch_doubted_seconds_total{instance="b"}', values: 0+1x15 }
      - { series: 'phiwatch_store_degraded{instance="a"}', values: 1x15 }
      - { series: 'phiwatch_store_degraded{instance="b"}', values: 0x14 1 }
      - { series: 'phiwatch_config_last_reload_successful{instance="a"}', values: 0x15 }
      - { series: 'phiwatch_config_last_reload_successful{instance="b"}', values: 1x14 0 }
      - { series: 'phiwatch_rejections_total{instance="a", reason="clients"}', values: 0+9x15 }
      - { series: 'phiwatch_rejections_total{instance="b", reason="clients"}', values: 0x12 9x2 }
      - { series: 'phiwatch_rejections_total{instance="b", reason="handshake"}', values: 0+9x15 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PhiwatchInDoubt
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "a stalls or is overloaded, and detects late; give it CPU" }
      - eval_time: 15m
        alertname: PhiwatchStoreDegraded
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: a has a full or slow disk, and a restart would lose events
      - eval_time: 15m
        alertname: PhiwatchReloadFailed
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "a refused its config file, and would fail to restart" }
      - eval_time: 15m
        alertname: PhiwatchRejecting
        exp_alerts:
          - exp_labels: { instance: a, reason: clients, severity: warning }
            exp_annotations: { summary: "a keeps turning callers away: clients" }

  - name: an action fails if it is refused or stuck, and not if it is busy
    interval: 1m
    input_series:
      - { series: 'phiwatch_action_failures_total{action="refused"}', values: 0+2x10 }
      - { series: 'phiwatch_action_waiting{action="stuck"}', values: 3x10 }
      - { series: 'phiwatch_action_delivered_total{action="stuck"}', values: 7x10 }
      - { series: 'phiwatch_action_waiting{action="busy"}', values: 3x10 }
      - { series: 'phiwatch_action_delivered_total{action="busy"}', values: 0+50x10 }
      - { series: 'phiwatch_action_given_up_total{action="refused"}', values: 0x9 1 }
    alert_rule_test:
      - eval_time: 10m
        alertname: PhiwatchActionFailing
        exp_alerts:
          - exp_labels: { action: refused, severity: critical }
            exp_annotations: { summary: refused is not being delivered; the monitor's log says why }
          - exp_labels: { action: stuck, severity: critical }
            exp_annotations: { summary: stuck is not being delivered; the monitor's log says why }
      - { eval_time: 9m, alertname: PhiwatchNoticesGivenUp }
      - eval_time: 10m
        alertname: PhiwatchNoticesGivenUp
        exp_alerts:
          - exp_labels: { action: refused, severity: critical }
            exp_annotations: { summary: refused has lost notices; the monitor's log has their ids }

  - name: a monitor that is cut off is isolated, and one dead member to the rest
    interval: 1m
    input_series:
      - { series: 'phiwatch_cluster_isolated{instance="a"}', values: 0 1 1 1 1 0 }
      - { series: 'phiwatch_cluster_members{instance="a", state="dead"}', values: 0 2 2 2 2 0 }
      - { series: 'phiwatch_cluster_isolated{instance="b"}', values: 0x5 }
      - { series: 'phiwatch_cluster_members{instance="b", state="dead"}', values: 0 0 1 1 1 0 }
      - { series: 'phiwatch_cluster_members{instance="b", state="alive"}', values: 3 3 2 2 2 3 }
      - { series: 'phiwatch_cluster_isolated{instance="c"}', values: 0x5 }
      - { series: 'phiwatch_cluster_members{instance="c", state="dead"}', values: 0 0 1 1 1 0 }
    alert_rule_test:
      - { eval_time: 1m, alertname: PhiwatchIsolated }
      - eval_time: 2m
        alertname: PhiwatchIsolated
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: a reaches under half of its cluster }
      - { eval_time: 3m, alertname: PhiwatchMemberDead }
      - eval_time: 4m
        alertname: PhiwatchMemberDead
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The cluster has lost a member; `phiwatch members` names it }
      - { eval_time: 5m, alertname: PhiwatchIsolated }
      - { eval_time: 5m, alertname: PhiwatchMemberDead }

  - name: a member that cannot be reached says so, and a rollout that does not end is one alert
    interval: 1m
    input_series:
      - { series: 'phiwatch_cluster_unreachable{instance="a"}', values: 0 1 1 1 0 }
      - { series: 'phiwatch_cluster_unreachable{instance="b"}', values: 0x4 }
      - { series: 'phiwatch_cluster_configs{instance="a"}', values: 1 2x16 1 }
      - { series: 'phiwatch_cluster_configs{instance="b"}', values: 1 2x16 1 }
    alert_rule_test:
      - { eval_time: 1m, alertname: PhiwatchUnreachable }
      - eval_time: 2m
        alertname: PhiwatchUnreachable
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: Other members cannot reach the gRPC port of a }
      - { eval_time: 4m, alertname: PhiwatchUnreachable }
      - { eval_time: 15m, alertname: PhiwatchConfigsDiffer }
      - eval_time: 16m
        alertname: PhiwatchConfigsDiffer
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The members' configs differ; `phiwatch members` shows which }
      - { eval_time: 18m, alertname: PhiwatchConfigsDiffer }
