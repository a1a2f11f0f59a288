# Add these two parts to your own prometheus.yml. See docs/prometheus.md.
rule_files:
  - rules.yml

scrape_configs:
  - job_name: qlstm
    # Keeps each series' own job and instance, which would otherwise become exported_job and so on.
    honor_labels: true
    # No longer than the monitor's --step, so that every score is stored.
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9758"]
