"""Where each module and name of an earlier release is now. finder.py serves them from here.

A module that has moved takes its names along, except those that have a row of their own.
"""

MOVED = {
    "app.alerts.delivery:deliver_due": "app.legacy.alerts:deliver_due",
    "app.alerts.delivery:has_work": "app.legacy.alerts:has_work",
    "app.alerts.delivery:retry_failed": "app.alerts.backlog:retry_failed",
    "app.alerts.delivery_log:count_backlog": "app.alerts.backlog:count_backlog",
    "app.alerts.sending:send": "app.legacy.alerts:send",
    "app.alerts.signals:recent_marks": "app.legacy.alerts:recent_marks",
    "app.backtest.report:total_returns": "app.legacy.backtest:total_returns",
    "app.bars.files.headers:CHINESE_NAMES": "app.legacy.files:CHINESE_NAMES",
    "app.bars.files.reader:read_tables": "app.legacy.files:read_tables",
    "app.bars.files.stamps:refuse_contradiction": "app.legacy.files:refuse_contradiction",
    "app.bars.files.typed_formats:read_workbook": "app.legacy.files:read_workbook",
    "app.bars.files.zone_fit:check_zone": "app.legacy.files:check_zone",
    "app.bars.importing:Rejection": "app.bars.import_report:Rejection",
    "app.cli.admin:Dates": "app.cli.calendars:Dates",
    "app.cli.admin:add_holidays": "app.cli.calendars:add_holidays",
    "app.cli.admin:holidays": "app.cli.calendars:holidays",
    "app.cli.admin:list_holidays": "app.cli.calendars:list_holidays",
    "app.cli.admin:make_secret": "app.cli.webhooks:make_secret",
    "app.cli.admin:remove_holidays": "app.cli.calendars:remove_holidays",
    "app.cli.admin:retry_failed": "app.cli.webhooks:retry_failed",
    "app.cli.admin:send_test": "app.cli.webhooks:send_test",
    "app.cli.admin:webhooks": "app.cli.webhooks:webhooks",
    "app.cli.bars:import_files": "app.cli.importing:import_files",
    "app.cli.instruments:status": "app.cli.status:status",
    "app.core.old_names": "app.legacy.forwarding",
    "app.jobs.feeds:next_fetch": "app.legacy.feeds:next_fetch",
    "app.jobs.feeds:save_feed": "app.legacy.feeds:save_feed",
    "app.markets.schedules:calendar_name": "app.markets.calendar_names:calendar_name",
    "app.markets.schedules:calendar_names": "app.markets.calendar_names:calendar_names",
    "app.web.pages.lists:AlertFilters": "app.web.pages.inbox:AlertFilters",
    "app.web.pages.lists:alert_page": "app.web.pages.inbox:alert_page",
    "app.web.pages.lists:alerts_page": "app.web.pages.inbox:alerts_page",
}
