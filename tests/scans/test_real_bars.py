"""The main job on real bars."""

import json

import pandas as pd
import pytest

from tests.support.market import rescaled
from tests.support.world import World, items

pytestmark = pytest.mark.xdist_group("real bars")


@pytest.fixture(scope="module")
def real(shared, tmp_path_factory):
    with World(tmp_path_factory.mktemp("real")) as world:
        for symbol in ("SPY", "TQQQ", "FAS"):
            world.run("import", shared / f"data/{symbol}_5min.csv.gz", "--symbol", symbol)
        world.run("scan")
        yield world


def test_import_scan_and_serve(shared, world):
    def main_job():
        world.run(
            "import", shared / "data/SPY_5min.csv.gz", "--symbol", "SPY", "--calendar", "XNYS"
        )
        world.run("scan")
        return [world.sql(f"SELECT * FROM {table} ORDER BY id") for table in ("verdicts", "alerts")]

    assert main_job() == main_job()
    _, client = world.spawn_server()
    downside = {alert["date"] for alert in items(client, "/alerts", kind="downside")}
    assert downside >= {"2024-05-01", "2024-12-18", "2025-04-08", "2025-10-10"}
    assert 13 <= len(downside) <= 19
    abnormal = {alert["date"] for alert in items(client, "/alerts", kind="abnormal")}
    assert abnormal - downside >= {"2024-08-05", "2025-04-09"}
    (latest,) = items(client, "/signals/latest")
    assert (latest["date"], latest["effective_date"], latest["stale"]) == (
        "2025-11-03",
        "2025-11-04",
        True,
    )


@pytest.mark.parametrize("cut", ["2024-02-01", "2024-08-06"])
def test_later_bars_change_no_verdict(shared, real, lite, cut):
    frame = pd.read_csv(shared / "data/SPY_5min.csv.gz", dtype=str)
    lite.load(frame[frame.timestamp < cut], "SPY")
    lite.run("scan")
    assert lite.signals("SPY") == {
        day: row for day, row in real.signals("SPY").items() if day < cut
    }


def test_gaps_and_thin_days(real):
    tqqq, fas = real.signals("TQQQ"), real.signals("FAS")
    assert sum(bool(row["distance"]) for row in tqqq.values()) > 1100
    assert tqqq["2025-03-10"]["reason"] == "All bars are missing."
    assert sum("bars are missing" in row["reason"] for row in fas.values()) > 0.9 * len(fas)
    coverage = real.serve().get("/api/v1/instruments/TQQQ/coverage").json()
    assert coverage["counts"] == {"complete": 842, "partial": 553, "missing": 1, "pending": 0}
    assert len(coverage["items"]) == len(tqqq)


@pytest.mark.parametrize("symbol", ["SPY", "TQQQ"])
@pytest.mark.parametrize("rate", [0.01, 0.025, 0.05])
def test_rarity_is_a_dial_that_works(real, symbol, rate):
    rarities = [float(row["rarity"]) for row in real.signals(symbol).values() if row["rarity"]]
    assert rate / 2 <= sum(rarity <= rate for rarity in rarities) / len(rarities) <= rate * 2


def test_explanations_point_to_the_news(real):
    client = real.serve()

    def detail(day):
        return client.get(f"/api/v1/instruments/SPY/days/{day}").json()

    assert "14:00" <= detail("2024-12-18")["explanation"]["stretch"]["start"] < "15:30"
    assert detail("2025-04-09")["explanation"]["stretch"]["start"] == "13:15"
    assert (
        "the most unusual of the last 120 days" in detail("2025-04-09")["explanation"]["sentence"]
    )
    bad_tick = detail("2025-05-27")
    assert "Possible bad tick: the 13:10 bar" in bad_tick["verdict"]["notes"][0]
    assert min(bad_tick["curve"]["low"]) < 0.99


def test_close_to_close_catches_the_gap_down(shared, lite):
    frame = pd.read_csv(shared / "data/SPY_5min.csv.gz", dtype=str)
    lite.load(frame[frame.timestamp.between("2024-02-01", "2024-08-06")], "SPY")
    lite.run("set", "SPY", "-p", "return_basis=close_to_close")
    lite.run("scan")
    day = lite.signals("SPY")["2024-08-05"]
    assert float(day["overnight_gap"]) == pytest.approx(-0.04, abs=0.002)
    assert (float(day["day_return"]) > 0, day["position"]) == (True, "0")


def test_alerts_foretold_large_moves_and_the_exits_lost_money(real):
    report = json.loads(real.run("backtest", "SPY", "--json"))
    next_day = report["after_alerts"][0]["absolute_return"]
    assert next_day["after_alerts"] > 1.5 * next_day["after_other_days"]
    assert report["strategy_return"] < report["benchmark_return"]


def test_the_forecast_covers_every_day_of_a_thin_fund(real):
    assert all(row["var_99"] for row in list(real.signals("FAS").values())[20:])


def test_the_example_loss(real):
    assert real.summaries("2025-04-03", "SPY")["loss"] == (
        "Down 4.8% from the last close (3.5% of it overnight). "
        "A loss beyond 3.6% was expected on 1 day in 100."
    )


def test_shanghais_crashes_are_losses(shared, lite):
    frame = pd.read_csv(shared / "data/SSEC_5min.csv.gz", dtype=str)
    lite.scanned(frame[frame.timestamp < "2016-01-09"], calendar="XSHG")
    for day in ("2015-07-27", "2015-08-24", "2015-08-25", "2016-01-04", "2016-01-07"):
        assert "distribution" not in lite.summaries(day)["loss"]
    assert "only until 13:35" in lite.summaries("2016-01-04")["loss"]


@pytest.mark.parametrize(
    ("factor", "kinds"), [(0.8, "loss split"), (0.55, "loss split"), (0.5, "split")]
)
def test_spys_last_day_lowered(shared, lite, factor, kinds):
    frame = pd.read_csv(shared / "data/SPY_5min.csv.gz")
    lite.scanned(rescaled(frame[frame.timestamp > "2025-05"], "2025-11-03", factor))
    assert list(lite.summaries("2025-11-03")) == kinds.split()


def test_thin_feeds_raise_few_data_alerts(shared, real, lite):
    lite.scanned((shared / "data/SPXL_5min.csv.gz").read_bytes())
    alerts = [*real.export("alerts"), *lite.export("alerts")]
    data = [alert for alert in alerts if alert["kind"] == "data"]
    assert len(data) < 100
    assert sorted(a["symbol"] for a in data if "by nature" in a["summary"]) == [
        "AAA",
        "FAS",
        "TQQQ",
    ]
