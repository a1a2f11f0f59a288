groups:
  - name: qlstm
    rules:
      # No `for`: the detector has already decided that someone should be told. The window keeps
      # the alert firing through a restart of the monitor, so that it is not sent twice.
      - alert: QlstmAnomaly
        expr: max_over_time(qlstm_alert[5m]) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.qlstm_query }} is unusual on {{ $labels.instance }}"

  - name: qlstm-health
    rules:
      - alert: QlstmMonitorDown
        expr: up{job="qlstm"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The monitor at {{ $labels.instance }} does not answer"

      - alert: QlstmQueryFailing
        expr: qlstm_monitor_up == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "The monitor cannot read {{ $labels.qlstm_query }}; its log has the cause"

      - alert: QlstmMonitorBehind
        expr: qlstm_monitor_lag_seconds > 600 and qlstm_monitor_up == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Scores of {{ $labels.qlstm_query }} are {{ $value | humanizeDuration }} late"

      - alert: QlstmSeriesUnwatched
        expr: qlstm_monitor_series{qlstm_state=~"failed|refused"} > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} series of {{ $labels.qlstm_query }}: {{ $labels.qlstm_state }}"

      - alert: QlstmStateNotSaved
        expr: increase(qlstm_monitor_problems_total{kind="storage"}[10m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The monitor at {{ $labels.instance }} cannot write to its state folder"
