groups:
  - name: rangewatch
    rules:
      - alert: RangewatchDown
        expr: up{job="rangewatch"} == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Rangewatch or its database does not answer, or it refuses the key."
          remedy: "Start it, or put a valid key in rangewatch.key."
      - alert: RangewatchSignalsOverdue
        expr: rangewatch_signals_overdue > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} instruments on {{ $labels.calendar }} lack their last verdict."
          remedy: "Start `rangewatch serve` or `rangewatch worker`, or mend their provider."
      - alert: RangewatchInstrumentsFailing
        expr: rangewatch_instruments_failing > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} instruments on {{ $labels.calendar }} cannot be scanned."
          remedy: "`rangewatch status` gives each one's cause."
      - alert: RangewatchDataBehind
        expr: rangewatch_data_days_behind > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "Bars on {{ $labels.calendar }} are up to {{ $value }} closes behind."
          remedy: "Import the bars, or `rangewatch retire SYMBOL` if it was delisted."
      - alert: RangewatchProviderFailing
        expr: increase(rangewatch_provider_errors_total[1h]) > 5 or rangewatch_provider_down > 0
        labels: {severity: ticket}
        annotations:
          summary: "Fetches from {{ $labels.provider }} keep failing."
          remedy: "Try `rangewatch check-provider`, or change provider. It clears an hour later."
      - alert: RangewatchWebhooksUndelivered
        expr: rangewatch_webhook_backlog > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} webhook deliveries are {{ $labels.state }}."
          remedy: "Mend the receiver and run `rangewatch webhooks retry`; or `move` or `discard`."
      - alert: RangewatchCalendarEnding
        expr: rangewatch_calendar_days_left < 14
        labels: {severity: ticket}
        annotations:
          summary: "The holiday list of {{ $labels.calendar }} is running out."
          remedy: "Run `rangewatch holidays add`, and then `rangewatch holidays complete`."
