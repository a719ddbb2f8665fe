# For `promtool test rules`: every fault lasts 40 minutes, and is then mended.
rule_files: [../../deploy/prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="rangewatch"}', values: 0x40 1x90}
      - {series: 'rangewatch_signals_overdue{calendar="XNYS"}', values: 2x40 0x90}
      - {series: 'rangewatch_instruments_failing{calendar="XNYS"}', values: 2x40 0x90}
      - {series: 'rangewatch_data_days_behind{calendar="XNYS"}', values: 2x40 0x90}
      - {series: 'rangewatch_provider_errors_total{provider="yahoo"}', values: 0+1x40 40x90}
      - {series: 'rangewatch_webhook_backlog{state="failed"}', values: 2x40 0x90}
      - {series: 'rangewatch_calendar_days_left{calendar="XSHG"}', values: 10x40 375x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="RangewatchDown"}', value: 1}
          - {labels: '{alertname="RangewatchSignalsOverdue"}', value: 1}
          - {labels: '{alertname="RangewatchInstrumentsFailing"}', value: 1}
          - {labels: '{alertname="RangewatchDataBehind"}', value: 1}
          - {labels: '{alertname="RangewatchProviderFailing"}', value: 1}
          - {labels: '{alertname="RangewatchWebhooksUndelivered"}', value: 1}
          - {labels: '{alertname="RangewatchCalendarEnding"}', value: 1}
      - expr: ALERTS
        eval_time: 2h
        exp_samples: []
