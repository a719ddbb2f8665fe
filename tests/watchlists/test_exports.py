"""Lists as brokers, exchanges and chart sites give them."""

import pytest

from app.portfolios.files.reading import read_positions
from app.watchlists.reading import MOST_ROWS

TRADINGVIEW = {
    "SPY": "XNYS",
    "QQQ": "XNYS",
    "VUSA.L": "XLON",
    "EUNL.DE": "XETR",
    "1306.T": "XTKS",
    "510300": "XSHG",
}


def added(world, content):
    (world.folder / "list").write_bytes(content)
    result = world.cli("add", "--from", "list", "--no-fetch")
    return result, dict(world.sql("SELECT symbol, calendar FROM instruments"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tradingview_lines.txt", TRADINGVIEW),
        ("tradingview_sections.txt", TRADINGVIEW),
        ("fund_holdings.csv", dict.fromkeys(["AAA", "BBB", "CCC", "DDD"], "XNYS")),
        ("other_listed.txt", dict.fromkeys(["AAA", "BBB"], "XNYS")),
        ("symbol_cusip.csv", dict.fromkeys(["AAA", "BBB"], "XNYS")),
        ("broker_positions.csv", {"AAA": "XNYS"}),
    ],
)
def test_the_cases(shared, lite, name, expected):
    result, watched = added(lite, (shared / f"cases/watch_{name}").read_bytes())
    assert (result.code, watched) == (0, expected), result.err
    assert result.err.count("Left out") <= 1


@pytest.mark.parametrize(
    "content", [b"Product,Symbool/ISIN,Aantal\nKAS,,\nFONDS,IE0000000001,5\n", b"IE0000000001\n"]
)
def test_isins_are_refused_as_such(lite, content):
    result, watched = added(lite, content)
    assert ("not tickers" in result.err, watched) == (True, {})


def test_one_listing_under_two_spellings_is_added_once(lite):
    _, watched = added(
        lite, b"700.HK\nHKEX:700\nSPY.US\nAMEX:SPY\n510300\nsh.510300\nBRK/B\nBRK-B\n"
    )
    assert sorted(watched) == ["0700.HK", "510300", "BRK.B", "SPY"]


def test_an_unknown_venue_is_not_taken_for_new_york(lite):
    result, watched = added(lite, b"Ticker,Exchange\nAAA,Nasdaq Omx Nordic\nBBB,Xetra\nCCC,XLON\n")
    assert ("AAA: Its exchange" in result.err, watched) == (True, {"BBB.DE": "XETR", "CCC": "XLON"})


@pytest.mark.parametrize(
    "rows", [b"A\n" * 600_000, b"A," * (MOST_ROWS + 1)], ids=["lines", "one line"]
)
def test_a_list_past_the_limit_is_refused(lite, rows):
    result, watched = added(lite, rows)
    assert ("limit" in result.err, watched) == (True, {})


STATEMENTS = {
    "sections": """Statement,Header,Field Name,Field Value
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Value,Code
Open Positions,Data,Summary,Stocks,USD,AAA,"1,200",60000,
Open Positions,Data,Lot,Stocks,USD,AAA,"1,200",60000,
Open Positions,Data,Summary,Stocks,USD,BBB,-5,-100,
Open Positions,Data,Summary,Equity and Index Options,USD,AAA 19DEC25 45 P,2,80,
Open Positions,Total,,Stocks,USD,,,59900,
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Cost Price
Forex Balances,Data,Forex,USD,USD,EUR,10,1
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity
Trades,Data,Order,Stocks,USD,CCC,"2025-10-01, 10:00:00",7
""",
    "account type": """Account,Symbol,Description,Quantity,Current Value,Type
Z1,SPAXX**,HELD IN MONEY MARKET,,$900.00,Cash
Z1,AAA,FIRST FUND,1200,"$60,000.00",Cash
Z1,BBB,SECOND FUND,(5),-$100.00,Margin
Z1, -AAA251219P45,A PUT,2,$80.00,Margin
Z1,Pending Activity,,,$5.00,

"The data in this file is for your information only."
""",
    "accruals": """Open Positions,Header,Symbol,Quantity,Value
Open Positions,Data,AAA,1200,60000
Open Positions,Data,BBB,-5,-100
Transfers,Header,Symbol,Date,Direction,Qty
Transfers,Data,AAA,2025-11-03,In,50
Dividend Accruals,Header,Symbol,Ex Date,Pay Date,Quantity
Dividend Accruals,Data,AAA,2025-12-19,2026-01-30,1200
""",
    "cash under a ticker": "Symbol,Name,Qty,Value\nAAA,A,1200,5\nBBB,B,-5,2\nUSD,Dollars,70,70\n"
    "CASH,,,50\nCash & co,,,1.2.3\n",
    "funds named for cash": "Symbol,Description,Quantity,Value,Type\nAAA,CASH COWS,1200,5,Cash\n"
    "BBB,CURRENCYSHARES EURO,-5,2,Cash\n",
    "letters for sides": "#,Symbol,Side,Qty\n#1,AAA,L,1200\n#2,BBB,S,5\n",
    "position for side": "Symbol,Position,Quantity\nAAA,Long,1200\nBBB,Short,5\n",
    "german": "Depot\nName;Ticker;Anzahl;Kurs\nErster;AAA;1.200;50,00\nZweiter;BBB;-5;20,00\n",
    "sides": "Symbol\tLong/Short\tQty\nAAA\tLong\t1,200\nBBB\tShort\t5\n",
}


@pytest.mark.parametrize("layout", STATEMENTS)
def test_positions_among_other_things(layout):
    entries = read_positions(STATEMENTS[layout].encode()).entries
    assert [(entry.fields["symbol"], float(entry.fields["shares"])) for entry in entries] == [
        ("AAA", 1200),
        ("BBB", -5),
    ]
