"""Each recipe of the manual, as its reader follows it."""

import datetime as dt
import email
import email.policy
import json
import re
import shlex
import ssl
import subprocess
import sys
from types import SimpleNamespace

import httpx
import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from app.jobs.live import LiveDuties
from tests.manual.recipe import Recipe
from tests.notifications.test_webhooks import events, target
from tests.support import programs, quotes
from tests.support.market import bars, on, rescaled, with_slide
from tests.support.servers import eventually, free_port
from tests.support.world import World
from tests.support.yahoo import chart, redirect_yfinance

FIRST, EVE, DAY = "2025-08-01", "2025-11-13", "2025-11-14"
EMAIL = "An evening email"


@pytest.fixture
def yahoo(lite, fake, monkeypatch):
    """Yahoo on the evening of EVE. It has the `frames` up to the clock, and quotes its `book`."""
    frames = {symbol: bars(FIRST, DAY, symbol=symbol) for symbol in ("SPY", "QQQ", "TLT")}

    def answer(call):
        if symbols := quotes.symbols_asked(call):
            return quotes.yahoo({symbol: vendor.book.get(symbol) for symbol in symbols})
        if "/chart/" not in call.path:
            return "crumb"
        frame = frames[call.path.rpartition("/")[2]]
        return chart(frame[frame.timestamp < lite.now])(call)

    vendor = fake(answer)
    vendor.frames, vendor.book = frames, {}
    redirect_yfinance(monkeypatch, lite.folder, lambda _: vendor)
    monkeypatch.setenv("COLUMNS", "110")
    lite.set_time(f"{EVE} 23:00")
    return vendor


@pytest.fixture
def certificate(tmp_path):
    """The files of a certificate for localhost, and of its key."""
    files = SimpleNamespace(crt=tmp_path / "local.crt", key=tmp_path / "local.key")
    options = (
        "-x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    )
    command = [programs.require("openssl"), "req", *options.split()]
    subprocess.run(
        [*command, "-out", files.crt, "-keyout", files.key], check=True, capture_output=True
    )
    return files


@pytest.fixture
def mailbox(certificate, monkeypatch):
    """A mail server that insists on STARTTLS and on the recipe's login."""

    class Mailbox(list):
        async def handle_DATA(self, _server, _session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def log_in(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=tuple(login) == (b"me@example.com", b"PASSWORD"), handled=False)

    box, port, tls = Mailbox(), free_port(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate.crt, certificate.key)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.crt))
    box.stand_ins = {"smtp.example.com:587": f"localhost:{port}"}
    strict = {"require_starttls": True, "auth_required": True, "authenticator": log_in}
    server = Controller(
        box, "127.0.0.1", port, server_hostname="localhost", tls_context=tls, **strict
    )
    server.start()
    yield box
    server.stop()


def last_close(yahoo, symbol):
    frame = yahoo.frames[symbol]
    return frame.close[on(frame, EVE)].iloc[-1]


def the_day_closes(world):
    world.set_time(f"{DAY} 21:31")
    world.tick()


def test_an_evening_email(lite, yahoo, mailbox):
    yahoo.frames["QQQ"] = with_slide(yahoo.frames["QQQ"], DAY, -0.05)
    recipe = Recipe(lite, EMAIL, mailbox.stand_ins)
    recipe.run()
    recipe.save(".env")
    assert recipe.text("shell") == "rangewatch serve\n"
    lite.tick()
    the_day_closes(lite)
    assert [mail["subject"] for mail in mailbox] == [f"XNYS close of {day}" for day in (EVE, DAY)]
    body = mailbox[-1].get_body(["plain"]).get_content()
    recipe.shows(f"Subject: {mailbox[-1]['subject']}\n\n{body}")


def test_the_first_days_checks(lite, yahoo, mailbox):
    earlier = Recipe(lite, EMAIL, mailbox.stand_ins)
    earlier.run()
    earlier.save(".env")
    price = last_close(yahoo, "SPY")
    yahoo.book["SPY"] = quotes.Trade(lite.now - dt.timedelta(hours=2), *[price] * 4)
    recipe = Recipe(lite, "Check on the first day")
    for _ in range(3):
        recipe.run()
    assert [mail["to"] for mail in mailbox] == ["me@example.com"]


def test_a_split(lite, yahoo):
    yahoo.frames["QQQ"] = rescaled(yahoo.frames["QQQ"], DAY, 0.5)
    lite.run("portfolio", "set", "Core", "QQQ=100")
    the_day_closes(lite)
    recipe = Recipe(lite, "My fund split")
    recipe.run()
    recipe.run()
    core = json.loads(lite.run("portfolio", "show", "Core", "--json"))
    assert core["holdings"][0]["shares"] == 200


def test_a_brokers_file_each_morning(lite, yahoo):
    recipe, positions = Recipe(lite, "Load my broker's file"), lite.folder / "positions.csv"
    recipe.save(positions.name)
    recipe.run()
    assert lite.sql("SELECT * FROM portfolios") == []
    recipe.run()
    the_day_closes(lite)
    lite.set_time("2025-11-17 12:00")
    positions.write_text(positions.read_text().replace("1200", "1000"))
    recipe.run()
    lite.run(*shlex.split(re.search(r"bin/rangewatch (.*) &&", recipe.text())[1]))  # as cron would
    core = json.loads(lite.run("portfolio", "show", "Core", "--json"))
    shares = {holding["symbol"]: holding["shares"] for holding in core["holdings"]}
    assert shares == {"SPY": 1000, "QQQ": 500, "TLT": -300}


def test_warnings_on_a_phone(lite, yahoo, fake):
    ntfy = fake(lambda _: {})
    lite.run("add", "SPY")
    recipe = Recipe(lite, "Warnings on my", {"ntfys://ntfy.sh": ntfy.url.replace("http", "ntfy")})
    recipe.save(".env")
    recipe.run()
    assert recipe.text("shell") == "rangewatch serve --live\n"
    lite.configure(live=True)
    duties, close = LiveDuties(lite.context), last_close(yahoo, "SPY")
    for minute, move in ((41, -0.016), (42, -0.017)):
        lite.set_time(f"{DAY} 15:{minute}")
        price = round(close * (1 + move), 2)
        yahoo.book["SPY"] = quotes.Trade(lite.now, price, close, close, price)
        duties.all_in_turn()
    lite.tick()
    _test, warning = (json.loads(call.body) for call in ntfy.calls)
    assert warning["topic"] == "YOUR-TOPIC"
    recipe.shows(f"{warning['title']}\n{warning['message']}")


@pytest.mark.unmigrated
def test_a_team_behind_tls(tmp_path, postgres_url, certificate, monkeypatch):
    caddy, analyze = programs.require("caddy"), programs.require("systemd-analyze")
    port, site = free_port(), f"localhost:{free_port()}"
    stand_ins = {
        "postgresql:///rangewatch": postgres_url,
        "8000": port,
        "risk.example.com": site,
        "/etc/caddy/risk": certificate.crt.with_suffix(""),
        "/srv/rangewatch": tmp_path,
        "/opt/rangewatch": sys.prefix,
    }
    with World(tmp_path, postgres_url) as world:
        del world.environment["RANGEWATCH_DATABASE_URL"]  # it is to come from `.env`
        recipe = Recipe(world, "A team on PostgreSQL", stand_ins)
        recipe.text("shell")  # needs root
        recipe.save(".env")
        write_key, read_key = re.findall(r"^rw_.*", recipe.run(), re.MULTILINE)

        unit = tmp_path / "rangewatch.service"
        recipe.save(unit.name)
        findings = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
        assert unit.name not in findings.stderr
        command = re.search(r"^ExecStart=(.*)", unit.read_text(), re.MULTILINE)[1]
        programs.start(world, *command.split(), cwd=tmp_path)

        loopback_only = "{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n}\n"
        (tmp_path / "Caddyfile").write_text(loopback_only + recipe.text())
        programs.start(world, caddy, "run", "--config", "Caddyfile", env={"HOME": str(tmp_path)})

        trusting = ssl.create_default_context(cafile=certificate.crt)
        browser = world.enter_context(httpx.Client(base_url=f"https://{site}", verify=trusting))
        eventually(lambda: browser.get("/readyz").is_success)
        monkeypatch.setenv("KEY", read_key)
        monkeypatch.setenv("CURL_CA_BUNDLE", str(certificate.crt))
        recipe.run()

        assert browser.get("/api/v1/instruments").status_code == 401
        browser.headers["origin"] = f"https://{site}"
        browser.post("/login", data={"key": write_key})
        added = browser.post("/api/v1/instruments", json={"symbol": "SPY", "provider": "none"})
        assert added.status_code == 201
        assert world.sql("SELECT symbol FROM instruments") == [("SPY",)]
        assert world.context.database.engine.name == "postgresql"


def test_a_reply_and_a_webhooks_body(lite, yahoo, fake):
    receiver = fake(lambda _: "ok")
    yahoo.frames["QQQ"] = with_slide(yahoo.frames["QQQ"], DAY, -0.05)
    lite.run("add", "QQQ")
    lite.configure(webhooks=[target(receiver.url, kinds=["loss"])])
    the_day_closes(lite)
    recipe = Recipe(lite, "Feed signals", {"http://127.0.0.1:8000": ""})
    recipe.shows_json(lite.serve().get(shlex.split(recipe.text("shell"))[-1]).json())
    (event,) = events(receiver)
    recipe.shows_json(event)
