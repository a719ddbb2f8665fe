# Make its key with:  rangewatch keys create prometheus > rangewatch.key
# Paths are relative to this file. While keys are off, leave out `authorization`.
global:
  scrape_interval: 1m
  evaluation_interval: 1m

rule_files:
  - prometheus-rules.yml

scrape_configs:
  - job_name: rangewatch
    authorization:
      credentials_file: rangewatch.key
    static_configs:
      - targets: ["127.0.0.1:8000"]
