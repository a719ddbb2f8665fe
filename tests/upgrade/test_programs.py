"""A Python program that was written against any release keeps working."""

import datetime as dt
import inspect
import json
import os
import pickle
import pkgutil
import subprocess
import sys
from dataclasses import astuple
from importlib import import_module
from pathlib import Path
from unittest import mock

import cloudpickle
import httpx
import numpy as np
import pytest
import sqlalchemy as sa

from app.alerts.delivery import deliver_due, has_work
from app.alerts.sending import send
from app.alerts.signals import recent_marks
from app.backtest.history import History, stored_history
from app.backtest.report import backtest, total_returns
from app.bars.files.extraction import find_tables
from app.bars.files.options import ReadOptions
from app.bars.files.reader import read_tables
from app.bars.files.stamps import refuse_contradiction
from app.bars.files.zone_fit import check_zone
from app.bars.rows import Rows
from app.core.errors import InvalidInput
from app.core.read_ahead import OWNERS, reading_ahead, rows_of
from app.jobs.duties import Duties
from app.jobs.feeds import Feed, error_totals, load_feeds, next_fetch, save_feed
from app.legacy.moved import MOVED
from app.markets.instruments import get_instruments
from app.markets.tables import instruments
from tests.notifications.test_webhooks import DAY, close_passes, events, target
from tests.support.market import as_csv, bars, calendar

# The signatures of 1.0 that 1.1 changed, as CHANGELOG.md says. This list never grows.
CHANGED_BY_1_1 = {
    "app.cli.instruments:add",
    "app.cli.instruments:change",
    "app.web.guards:authorize",
    "app.web.pages.overview:overview",
    "app.scans.judging:Case",
    "app.scans.store:Change",
    "app.scans.store:Stored",
}


def takes_every_old_call(now, before):
    def names(parameters, wanted):
        return [name for name, by_position, required in parameters if wanted(by_position, required)]

    old_order, order = (
        names(signature, lambda by_position, _: by_position) for signature in (before, now)
    )
    old_required, required = (
        set(names(signature, lambda _, needed: needed)) for signature in (before, now)
    )
    old_names, all_names = ({name for name, _, _ in signature} for signature in (before, now))
    keeps_order = order[: len(old_order)] == old_order
    return keeps_order and required <= old_required and old_names <= all_names


@pytest.mark.xdist_group("upgrade")
@pytest.mark.parametrize("release", ["1.0", "1.1"], indirect=True)  # 1.2's new names are internal
def test_every_public_name_remains_and_takes_the_same_arguments(release, tmp_path):
    command = [sys.executable, Path(__file__).with_name("python_names.py")]
    printed = subprocess.check_output(command, env=os.environ | release.variables)
    (tmp_path / "before.json").write_bytes(printed)
    before, now = (
        json.loads(printed),
        json.loads(subprocess.check_output([*command, "before.json"])),
    )
    assert len(before) > 700
    assert sorted(before.keys() - now.keys()) == []
    changed = {name for name in before if not takes_every_old_call(now[name], before[name])}
    assert changed == (CHANGED_BY_1_1 if release.version == "1.0" else set())


def test_delivering_and_reading_results(lite, fake):
    receiver = fake(lambda _: "ok")
    close_passes(lite, target(receiver.url))
    context = lite.context
    assert not has_work(context)
    Duties(context).scan()
    assert has_work(context)
    deliver_due(context, lambda: False)
    assert ([event["type"] for event in events(receiver)], has_work(context)) == (
        ["alert.raised"],
        False,
    )
    with httpx.Client() as client:
        assert send(client, context.settings.webhooks[0], "id", {"type": "test"}, 5).error is None
    with context.database.read() as connection:
        watched = get_instruments(connection)
        marks, history = (
            recent_marks(connection, watched, 3),
            stored_history(connection, watched[0]),
        )
    assert (len(marks), marks["AAA", dt.date.fromisoformat(DAY)]) == (3, "downside")
    as_in_the_release = History(*astuple(history)[:8])
    report = backtest("AAA", as_in_the_release)
    assert total_returns(as_in_the_release) == (report.strategy_return, report.benchmark_return)


def test_saving_a_feed(lite):
    lite.watch(provider="alpaca")
    with lite.context.database.write() as connection:
        (instrument,) = get_instruments(connection)
        due = next_fetch(lite.context, instrument, calendar(), lite.now, [], False)
        save_feed(connection, instrument, Feed(next_fetch_at=due), lite.now, ["alpaca"])
        feed = load_feeds(connection, [instrument])[instrument.id]
        assert error_totals(connection) == {"alpaca": 1}
    assert feed.next_fetch_at == dt.datetime(2026, 12, 21, 21, 20, tzinfo=dt.UTC)


def test_reading_tables_and_checking_their_times():
    frame, options = bars("2025-06-02", "2025-06-30"), ReadOptions()
    (reading,) = read_tables(find_tables(as_csv(frame), options, print), calendar(), options)
    assert (len(reading.bars), reading.date_order) == (len(frame), None)

    def with_two_days_late(seconds):
        times, day = reading.bars.times, np.arange(len(frame)) // 78
        return Rows(times + seconds * np.isin(day, [4, 9]), reading.bars.values, reading.bars.lines)

    check_zone(reading.bars, calendar(), 300, "UTC", stated=True)
    refuse_contradiction(reading.bars, calendar(), 300, "start")
    with pytest.raises(InvalidInput, match="do not fit"):
        check_zone(with_two_days_late(3600), calendar(), 300, "UTC", stated=True)
    with pytest.raises(InvalidInput, match="2025-06-06 is stamped at the bars' end"):
        refuse_contradiction(with_two_days_late(300), calendar(), 300, "start")


def test_an_old_name_is_todays_object_by_every_way_of_importing():
    from app.jobs import fetching

    everything = {}
    exec("from app.alerts.delivery import *\nfrom app.risk.breaches import *", everything)
    assert {"has_work", "deliver_to", "route", "Outcome", "kupiec"} <= everything.keys()
    assert everything["Outcome"] is import_module("app.risk.breaches").Significance
    assert fetching.fetch is import_module("app.fetching.rounds").fetch
    with pytest.raises(ImportError):
        from app.jobs.fetching import never_there  # noqa: F401


@pytest.mark.parametrize("create", [False, True])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("app.bars.files.limits.MOST_ROWS", "app.imports.files.limits.MOST_ROWS"),
        ("app.jobs.runs.Work", "app.core.work.Work"),  # which its old module still imports
    ],
)
def test_patching_an_old_name_reaches_the_code_that_runs_and_is_undone(old, new, create):
    usual = pkgutil.resolve_name(old)
    with mock.patch(old, 3, create=create):
        with mock.patch(old, 4, create=create):
            assert pkgutil.resolve_name(old) == pkgutil.resolve_name(new) == 4
        assert pkgutil.resolve_name(old) == pkgutil.resolve_name(new) == 3
    assert pkgutil.resolve_name(old) is pkgutil.resolve_name(new) is usual


@pytest.mark.parametrize("name", ["app.scans", "app.jobs.fetching"])
def test_a_module_with_old_names_can_go_to_a_cluster_and_be_inspected(name):
    module = import_module(name)
    assert pickle.loads(cloudpickle.dumps(module)) is module
    assert all(hasattr(module, attribute) for attribute in dir(module))
    assert module.__doc__ in inspect.getsource(module)


def test_every_row_of_the_table_leads_somewhere():
    for old, new in MOVED.items():
        found, expected = pkgutil.resolve_name(old), pkgutil.resolve_name(new)
        assert found is expected if ":" in old else found.__file__ == expected.__file__


def test_the_service_loads_no_old_module():
    program = "import sys, app.web.application, app.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    old = {name for name in loaded if name in MOVED or name.startswith("app.legacy.")}
    assert old == {"app.legacy.finder", "app.legacy.moved"}


def test_reading_ahead_for_a_programs_own_query(lite):
    lite.watch("AAA")
    lite.watch("BBB")
    query = sa.select(instruments.c.id.label("instrument_id"), instruments.c.symbol)
    query = query.where(instruments.c.id.in_(OWNERS))
    with lite.context.database.read() as connection, reading_ahead(connection, [1, 2]):
        assert [rows_of(connection, query, key) for key in (1, 2)] == [[(1, "AAA")], [(2, "BBB")]]
