import csv
import io
import re
import subprocess
import sys

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.market import as_csv, bars
from tests.support.servers import eventually
from tests.support.world import ROOT, items

LISTS = [
    "/signals",
    "/signals/latest",
    "/alerts",
    "/market",
    "/instruments",
    "/scans",
    "/instruments/AAA/bars",
    "/instruments/AAA/coverage",
]


def test_every_list_pages_gives_csv_and_has_an_etag(world, fill, monkeypatch):
    client = fill(world).serve()
    for path in LISTS:
        url = f"/api/v1{path}"
        everything, paged, cursor = items(client, path, limit=10_000), [], {}
        while cursor is not None:
            page = client.get(url, params={"limit": len(everything) // 3 + 1, **cursor}).json()
            paged += page["items"]
            cursor = page["next_cursor"] and {"cursor": page["next_cursor"]}
        assert paged == everything != []
        monkeypatch.setattr("app.web.api.common.LARGEST_PAGE", 50)
        rows = list(csv.DictReader(io.StringIO(client.get(url, params={"format": "csv"}).text)))
        assert (len(rows), list(rows[0])) == (len(everything), list(everything[0]))
        tag = client.get(url).headers["etag"]
        assert client.get(url, headers={"if-none-match": tag}).status_code == 304
        assert client.get(url, params={"cursor": "W251bGxd"}).status_code == 422, path  # [null]
    assert client.get("/api/v1/deliveries", headers={"accept": "text/csv"}).text.startswith("id,")


def test_the_cursor_of_latest_signals_is_a_symbol(lite, fill):
    client = fill(lite).serve()
    assert [signal["symbol"] for signal in items(client, "/signals/latest", cursor="AAA")] == [
        "BBB"
    ]


def test_filters_and_a_changed_etag(world, fill):
    client = fill(world).serve()
    found = items(client, "/signals", symbol="bbb", **{"from": "2025-11-12", "to": "2025-11-13"})
    assert [(s["symbol"], s["date"]) for s in found] == [
        ("BBB", "2025-11-13"),
        ("BBB", "2025-11-12"),
    ]
    assert len(items(client, "/instruments/AAA/bars", **{"from": "2025-11-14"})) == 78
    for path, change in (
        ("/alerts", lambda: client.patch("/api/v1/alerts/1", json={"state": "resolved"})),
        ("/signals/latest", lambda: world.advance(days=3)),
        ("/signals/latest", lambda: (world.run("set", "AAA", "--gamma", 3), world.run("scan"))),
        ("/signals/latest", lambda: client.delete("/api/v1/instruments/BBB")),
    ):
        tag = client.get(f"/api/v1{path}").headers["etag"]
        change()
        assert client.get(f"/api/v1{path}", headers={"if-none-match": tag}).status_code == 200


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/alerts?symbol=TYPO", 404),
        ("GET", "/alerts?kind=upside", 422),
        ("GET", "/alerts?limit=10001", 422),
        ("GET", "/alerts?cursor=x", 422),
        ("GET", "/alerts/999", 404),
        ("GET", "/instruments/AAA/days/2025-11-15", 404),
        ("GET", "/nowhere", 404),
        ("PUT", "/alerts", 405),
        ("POST", "/instruments/AAA/bars", 422),
        ("POST", "/instruments/NEW/bars", 404),
    ],
)
def test_errors_are_problem_documents(lite, method, path, status):
    lite.watch()
    response = lite.serve().request(method, f"/api/v1{path}")
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status


def test_an_instrument_from_creation_to_deletion(world):
    client, url = world.serve(with_scheduler=True), "/api/v1/instruments"
    new = {"symbol": "aaa", "provider": "none", "parameters": {"window": 10}}
    assert [client.post(url, json=new).status_code for _ in range(2)] == [201, 409]
    frame = bars("2025-10-01", "2025-10-15")
    records = frame[:78].assign(timestamp=frame.timestamp.map(str)).to_dict("records")
    assert client.post(f"{url}/AAA/bars", json=records).json()["stored"] == 78
    assert client.post(f"{url}/AAA/bars", content=as_csv(frame)).json()["unchanged"] == 78
    queued = client.post("/api/v1/scans", json={"symbols": ["AAA"]})
    assert queued.status_code == 202
    eventually(lambda: client.get(queued.headers["location"]).json()["state"] == "succeeded")
    day = client.get(f"{url}/AAA/days/2025-10-15").json()
    assert day["curve"]["high"][0] == pytest.approx(frame.high.iloc[-78] / frame.open.iloc[-78])
    band = day["normal_band"]["center"]
    assert band["lower"][40] < band["median"][40] < band["upper"][40]
    assert max(day["explanation"]["similar_days"]) < "2025-10-15"
    assert day["verdict"]["parameters"]["window"] == 10
    assert client.delete(f"{url}/AAA").status_code == 204
    assert client.get(f"{url}/AAA").status_code == 404


def test_csv_is_safe_in_a_spreadsheet(lite, fill):
    fill(lite).sql("UPDATE alerts SET summary = ' =1+1'")
    assert lite.export("alerts")[0]["summary"] == "' =1+1"
    assert lite.signals()["2025-11-14"]["day_return"].startswith("-0.1")


def test_metrics_show_freshness_and_cover_the_example_rules(world, fill):
    client = fill(world).serve()
    for symbol in ("AAA", "BBB"):
        world.run("set", symbol, "--provider", "folder")
    world.set_time("2025-11-18 23:00")
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert samples["rangewatch_data_days_behind", "XNYS"] == 2
    assert samples["rangewatch_signals_overdue", "XNYS"] == 2
    assert samples["rangewatch_last_run_duration_seconds", "scan"] > 0
    rules = yaml.safe_load((ROOT / "deploy/prometheus-rules.yml").read_text())["groups"][0]["rules"]
    used = {name for rule in rules for name in re.findall(r"rangewatch_\w+", rule["expr"])}
    assert set() < used <= {key[0] for key in samples}


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(world, fill):
    pytest.importorskip("schemathesis")
    client = fill(world).serve()
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{client.base_url}/openapi.json"]
    options = "--checks not_a_server_error,response_schema_conformance --max-examples 15 --seed 1"
    (world.folder / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-method = ["GET", "PATCH"]\n'
        'parameters = { "path.symbol" = "AAA" }\n'
    )
    result = subprocess.run(
        [*command, *options.split(), "--phases", "examples,coverage,fuzzing"],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr
