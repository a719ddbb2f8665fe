groups:
  - name: rangewatch
    rules:
      - alert: RangewatchDown
        expr: up{job="rangewatch"} == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Rangewatch or its database does not answer.
      - alert: RangewatchSignalsOverdue
        expr: rangewatch_signals_overdue > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} instruments on {{ $labels.calendar }} lack their last verdict. Is a scheduler running?"
      - alert: RangewatchDataBehind
        expr: rangewatch_data_days_behind > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "Bars on {{ $labels.calendar }} are up to {{ $value }} closes behind."
      - alert: RangewatchProviderFailing
        expr: increase(rangewatch_provider_errors_total[1h]) > 5
        labels: {severity: ticket}
        annotations:
          summary: "Fetches from {{ $labels.provider }} keep failing."
      - alert: RangewatchWebhooksUndelivered
        expr: rangewatch_webhook_backlog > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} webhook deliveries are {{ $labels.state }}."
      - alert: RangewatchCalendarEnding
        expr: rangewatch_calendar_days_left < 14
        labels: {severity: ticket}
        annotations:
          summary: "The holiday list of {{ $labels.calendar }} is running out."
