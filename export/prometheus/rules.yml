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
          # The monitor words the summary. It is looked up by the alert's labels and is not one of
          # them, so the alert keeps its identity. A name such as service.name needs quotes.
          summary: >-
            {{- $selector := "" }}
            {{- range $name, $text := $labels }}
            {{- if not (match "^[a-zA-Z_][a-zA-Z0-9_]*$" $name) }}{{ $name = printf "%q" $name }}{{ end }}
            {{- $selector = printf "%s%s=%q," $selector $name $text }}
            {{- end }}
            {{- $found := printf "last_over_time(qlstm_alert_info{%s}[5m])" $selector | query }}
            {{- range $place, $info := sortByLabel "qlstm_summary" $found }}
            {{- if $place }}; {{ end }}{{ label "qlstm_summary" $info }}
            {{- else }}{{ $labels.qlstm_query }} is unusual{{ end }}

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

      - alert: QlstmNothingScored
        expr: >-
          qlstm_monitor_series{qlstm_state="scoring"} == 0
          unless ignoring (qlstm_state) qlstm_monitor_up == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "No series of {{ $labels.qlstm_query }} is scored; the monitor's log has the cause"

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
