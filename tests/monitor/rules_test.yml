# For `promtool test rules`.
rule_files:
  - ../../export/prometheus/rules.yml

tests:
  - name: an alert fires at once, lasts through a restart of the monitor, and ends
    interval: 1m
    input_series:
      - series: qlstm_alert{qlstm_query="load", instance="a"}
        values: 0 1 stale _ 1 1 0x10
      - series: qlstm_alert_info{qlstm_query="load", instance="a", qlstm_summary="a was 9"}
        values: _ 1 stale _ 1 1 stale
      - series: qlstm_alert_info{qlstm_query="load", instance="b", qlstm_summary="b was 9"}
        values: 1+0x10
    alert_rule_test:
      - { eval_time: 0m, alertname: QlstmAnomaly }
      - eval_time: 1m
        alertname: QlstmAnomaly
        exp_alerts: &anomaly
          - exp_labels: { qlstm_query: load, instance: a, severity: warning }
            exp_annotations: { summary: a was 9 }
      - { eval_time: 3m, alertname: QlstmAnomaly, exp_alerts: *anomaly }
      - { eval_time: 12m, alertname: QlstmAnomaly }

  - name: the summary is found whatever the labels hold, and tells of each recent alert
    interval: 1m
    input_series:
      - { series: 'qlstm_alert{path="\"%d\\"}', values: 1 1 }
      - { series: 'qlstm_alert_info{path="\"%d\\", qlstm_summary="first"}', values: 1 stale }
      - { series: 'qlstm_alert_info{path="\"%d\\", qlstm_summary="second"}', values: _ 1 }
    alert_rule_test:
      - eval_time: 1m
        alertname: QlstmAnomaly
        exp_alerts:
          - exp_labels: { path: '"%d\', severity: warning }
            exp_annotations: { summary: first; second }

  - name: each kind of ill health fires one alert
    interval: 1m
    input_series:
      - { series: 'up{job="qlstm", instance="m"}', values: 0x30 }
      - { series: 'qlstm_monitor_up{qlstm_query="a"}', values: 0x30 }
      - { series: 'qlstm_monitor_up{qlstm_query="b"}', values: 1+0x30 }
      - { series: 'qlstm_monitor_lag_seconds{qlstm_query="a"}', values: 900+0x30 }
      - { series: 'qlstm_monitor_lag_seconds{qlstm_query="b"}', values: 900+0x30 }
      - { series: 'qlstm_monitor_series{qlstm_state="refused"}', values: 3+0x30 }
      - { series: 'qlstm_monitor_series{qlstm_state="waiting"}', values: 3+0x30 }
      - { series: 'qlstm_monitor_series{qlstm_query="a", qlstm_state="scoring"}', values: 0x30 }
      - { series: 'qlstm_monitor_series{qlstm_query="b", qlstm_state="scoring"}', values: 0x30 }
      - { series: 'qlstm_monitor_series{qlstm_query="c", qlstm_state="scoring"}', values: 1+0x30 }
      - { series: 'qlstm_monitor_problems_total{kind="storage"}', values: 0+1x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="QlstmMonitorDown"}', value: 1 }
          - { labels: '{alertname="QlstmQueryFailing"}', value: 1 }
          - { labels: '{alertname="QlstmNothingScored"}', value: 1 }
          - { labels: '{alertname="QlstmMonitorBehind"}', value: 1 }
          - { labels: '{alertname="QlstmSeriesUnwatched"}', value: 1 }
          - { labels: '{alertname="QlstmStateNotSaved"}', value: 1 }
