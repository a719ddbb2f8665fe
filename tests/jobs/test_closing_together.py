"""At a close, instruments are read and written together, with the results that each has alone."""

import datetime as dt
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

from app.bars.store import BarWriter, StoreCounts
from app.core.work import Work
from app.fetching.providers.base import ProviderReply
from app.fetching.providers.simulated import simulated_bars
from app.fetching.rounds import fetch
from app.jobs import worker_pool
from app.jobs.engines import open_engine
from app.jobs.scanning import scan
from app.markets.instruments import get_instruments
from app.prices.actions import Action
from tests.support.market import bars, calendar
from tests.support.world import World

EVE, DAY = dt.date(2025, 11, 13), dt.date(2025, 11, 14)
SYMBOLS = [f"S{number:02}" for number in range(24)]


class Vendor:
    """S03 and S04 fall, S05 has yesterday corrected, S06 splits, and S07 comes in two parts."""

    source = "file"

    def earliest(self, sessions, now):
        return sessions.index_of(EVE)

    def fetch(self, request):
        rows = simulated_bars(
            request.symbol, request.calendar, range(request.first, request.last + 1)
        )
        days = {"S03": slice(78, None), "S04": slice(78, None), "S05": slice(78)}
        rows.values[days.get(request.symbol, slice(0)), :4] *= 0.8
        if request.symbol == "S06":
            rows.values[78:, :4] /= 2
            return ProviderReply([rows], actions=[Action(date=DAY, kind="split", value=2)])
        if request.symbol == "S07":
            is_early = rows.times < rows.times[100]
            return ProviderReply([rows.take(is_early), rows.take(~is_early)])
        return ProviderReply([rows])


def before_the_close(world, symbols=SYMBOLS):
    world.set_time(f"{EVE} 23:00")
    for symbol in symbols:
        world.watch(symbol, provider="folder")
        world.load(bars("2025-10-27", str(EVE), symbol=symbol), symbol)
    world.run("scan")
    world.set_time(f"{DAY} 23:00")
    return world


def instruments(world, symbols=()):
    with world.context.database.read() as connection:
        return get_instruments(connection, symbols)


def close(world, symbols=()):
    work = Work()
    fetch(world.context, instruments(world, symbols), {"folder": Vendor()}, work, EVE)
    with open_engine() as engine:
        scan(world.context, instruments(world, symbols), engine, work)
    assert work.errors == []


def results(world):
    queries = [
        "SELECT * FROM bars",
        "SELECT instrument_id, date, digest, bar_count FROM days",
        "SELECT id, first_day, last_day, bars_version, scan_from, scanned_with FROM instruments",
        "SELECT instrument_id, date, revision, fingerprint, superseded_at IS NULL FROM verdicts",
        "SELECT instrument_id, date, kind, state, summary, episode_start FROM alerts",
    ]
    return [sorted(world.sql(query)) for query in queries]


@contextmanager
def statements_of(world):
    sent = []

    def note(_connection, _cursor, statement, *_):
        sent.append(statement)

    engine = world.context.database.engine
    sa.event.listen(engine, "before_cursor_execute", note)
    yield sent
    sa.event.remove(engine, "before_cursor_execute", note)


def test_together_they_get_what_each_gets_alone_in_far_fewer_statements(lite, tmp_path):
    with statements_of(before_the_close(lite)) as together:
        close(lite)
    with before_the_close(World(tmp_path / "alone")) as other:
        with statements_of(other) as alone:
            for symbol in SYMBOLS:
                close(other, [symbol])
        assert results(lite) == results(other)
    assert "loss" in lite.summaries(DAY, "S04")
    assert lite.signals("S05")[str(EVE)]["revision"] == "2"
    assert "split is taken out" in lite.signals("S06")[str(DAY)]["notes"]
    assert len(together) < len(alone) / 3


@pytest.fixture
def four(world):
    return instruments(before_the_close(world, SYMBOLS[:4]))


def test_an_instruments_second_offer_is_held_against_its_first(world, four):
    day, counts = calendar().index_of(DAY), StoreCounts()
    with world.context.database.write() as connection:
        writer = BarWriter(connection, four, span=(DAY, DAY))
        for fund in [*four, *four]:
            rows = simulated_bars(fund.symbol, calendar(), range(day, day + 1))
            writer.store(fund, world.context.calendars.get("XNYS"), rows, "file", counts)
        writer.flush()
    assert (counts.stored, counts.unchanged) == (4 * 78, 4 * 78)


def test_a_quiet_instrument_costs_a_scan_one_statement(lite):
    before_the_close(lite, SYMBOLS[:6])
    for symbol in SYMBOLS[:6]:
        lite.run("set", symbol, "-p", "gamma=50")
    lite.run("scan")
    for symbol in SYMBOLS[:6]:
        lite.load(bars(str(DAY), symbol=symbol), symbol)
    costs = []
    for group in (SYMBOLS[:1], SYMBOLS[1:3], SYMBOLS[3:6]):  # the first warms up
        some = instruments(lite, group)
        with open_engine() as engine, statements_of(lite) as sent:
            scan(lite.context, some, engine, Work())
        costs.append(sum(statement.startswith("SELECT") for statement in sent))
    assert costs[2] - costs[1] == 1


def test_days_that_were_read_together_are_not_used_once_new_hours_have_repacked_them(world, four):
    world.run("calendar", "early-close", "XNYS", EVE, "15:00")
    world.configure()
    shortened, counts = world.context.calendars.get("XNYS"), StoreCounts()
    eve = calendar().index_of(EVE)
    with world.context.database.write() as connection:
        writer = BarWriter(connection, four, span=(EVE, EVE))
        for fund in four:
            rows = simulated_bars(fund.symbol, calendar(), range(eve, eve + 1))
            writer.store(
                fund, shortened, rows.take(rows.times < shortened.closes[eve]), "file", counts
            )
        writer.flush()
    assert (counts.unchanged, counts.revised, counts.stored) == (4 * 66, 0, 0)


def test_one_unreadable_row_spares_those_that_are_read_with_it(lite):
    before_the_close(lite, SYMBOLS[:6])
    lite.sql("INSERT INTO corporate_actions VALUES (5, '2025-11-1!', 'split', 2, 'user')")
    for symbol in SYMBOLS[:6]:
        lite.load(bars(str(DAY), symbol=symbol), symbol)
    assert lite.cli("scan").err.count("Error: S") == 1
    judged = lite.sql(f"SELECT instrument_id FROM verdicts WHERE date = '{DAY}' ORDER BY 1")
    assert judged == [(1,), (2,), (3,), (4,), (6,)]


def test_no_connection_is_held_while_days_are_judged(lite, monkeypatch):
    before_the_close(lite, SYMBOLS[:3])
    held, judge = [], worker_pool.judge

    def judge_and_count(task):
        held.append(lite.context.database.engine.pool.checkedout())
        return judge(task)

    monkeypatch.setattr(worker_pool, "judge", judge_and_count)
    close(lite)
    assert held == [0, 0, 0]


def test_long_histories_are_written_as_they_come(lite, monkeypatch):
    monkeypatch.setattr("app.bars.store._DAYS_AT_ONCE", 30)
    for symbol in SYMBOLS[:2]:
        lite.watch(symbol)
    two, sessions = instruments(lite), calendar()
    rows = simulated_bars("AAA", sessions, sessions.span(EVE - dt.timedelta(days=27), EVE))
    with lite.context.database.write() as connection:
        writer = BarWriter(connection, two)
        for fund in two:
            writer.store(fund, sessions, rows, "file", StoreCounts())
        assert connection.exec_driver_sql("SELECT count(*) FROM days").scalar() == 40
