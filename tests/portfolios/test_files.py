"""Brokers' files of positions, which are checked by their own arithmetic and by our prices."""

import pytest

from tests.portfolios.test_holdings import stated
from tests.portfolios.test_signals import AAA, LAST, close_of, shown

HEDGE = {"AAA": 1000, "BBB": -2000}
SHARED_CASES = {
    "flex_summary_and_lots.csv": {"SPY": 70, "TLT": -40},
    "flex_three_report_dates.csv": {"SPY": 70},
    "position_direction_short.csv": {"XEQT.TO": 120, "CASH.TO": 60, "XIU.TO": -30},
    "side_in_letters.csv": HEDGE,
    "short_section.csv": HEDGE,
    "long_and_short_columns.csv": HEDGE,
    "trades_by_type.csv": "is a trade",
    "account_and_cash_rows.csv": {"AAA": 10},
    "india_plain_tickers.csv": "--calendar",
    "india_plain_tickers.csv --calendar XBOM": {"NIFTYBEES": 300, "GOLDBEES": 700},
    "statement_position_is_profit.csv": {"SPY": 70, "GLD": 12},
    "quantity_available.csv --calendar XBOM": {"NIFTYBEES": 330, "GOLDBEES": 710},
    "japan_sections.csv --calendar XTKS": {"1306": 30, "1321": 4},
    "japan_units_in_header.csv --calendar XTKS": {"1306": 1200, "1321": 15},
    "german_bestand.csv": {"EUNL.DE": 1500, "SXR8.DE": 2.5},
    "positions_qty.json": {"SPY": 70, "TLT": -40},
    "positions_chinese.json": {"510300": 3000},
    "positions_wrapped.json": {"NIFTYBEES.NS": 330},
    "flex_exchange_sbf.csv": {"CW8.PA": 9},
    "flex_positions.xml": "Export it as CSV",
}
# Each is read as the hedge, with these words among its notes.
READ = {
    "Symbol,Qty,Value\nAAA,1000,1\nShort Positions,,\nBBB,1500,(200)\nBBB,500,N/A": "of shorts",
    "Symbol,Qty,Short Flag\nAAA,1000,false\nBBB,2000,true": "'Short Flag'",
    "Symbol,Qty,Short Flag\nAAA,1000,N\nBBB,2000,Y": "'Short Flag'",
    "Symbol,Qty,Short\nAAA,1000,\nBBB,2000,Yes": "'Short'",
    "Symbol,Qty,isShort\nAAA,1000,0\nBBB,2000,1": "'isShort'",
    "Symbol,Qty,Short (Y/N)\nAAA,1000,N\nBBB,2000,Y": "'Short (Y/N)'",
    "Symbol,Qty,Shorted\nAAA,1000,0.0\nBBB,2000,-1": "'Shorted'",
    "Symbol,Qty,is_sell\nAAA,1000,0\nBBB,2000,1": "'is_sell'",
    "Symbol,Qty,Short (1/0)\nAAA,1000,0.00\nBBB,2000,1.00": "'Short (1/0)'",
    "Symbol,Qty,Short #\nAAA,1000,N\nBBB,2000,Y": "'Short #'",
    "Symbol,Qty,Short %\nAAA,1000,1.0\nBBB,-2000,0.0": "",
    "Symbol,Qty,Sold\nAAA,1000,1\nBBB,-2000,0": "",
    "Symbol,Name,Type,Qty\nAAA,Bitcoin Trust (BTC),Crypto,1000\nBBB,B,ETF,-2000": "",
    "Symbol,Qty,Position Type\nAAA,1000,Buy\nBBB,2000,Sell": "'Position Type'",
    "Symbol,Qty,Shortable\nAAA,1000,true\nBBB,-2000,false": "",
    "Symbol,Qty,Value\nAAA,1000,1\nShort,,\nStocks,,\nBBB,1500,3\nSubtotal Short Stocks,,3\n"
    "ETFs,,\nBBB,500,1": "of shorts",
    "Symbol,Qty\nShort Positions,\nBBB,-2000\nETFs,\nAAA,1000": "Read as long",
    "As Of,Symbol,Qty\n2026-12-18,AAA,1000\n2026-12-18,BBB,-2000\n--,Cash,": "",
    "Account,Symbol,Qty,Side\nA,aaa,1400,Long\nB,AAA,400,Short\nB,BBB,2000,Short\n"
    "All Accounts,AAA,1000.001,Long": "they repeat",
    "Symbol,Name,Type,Qty\nTWT,Trust Token,Crypto,1\nAAA,A,ETF,1000\nBBB,B,ETF,-2000": "TWT",
    "Symbol,Qty\nShort Positions,\nBBB,2000\nLong Positions (USD),\nAAA,1000": "of shorts: BBB.",
    "Symbol,Qty\n売建,\nBBB,2000\n買建,\nAAA,1000": "of shorts: BBB.",
    "Symbol,Qty\nShort Positions,\nBBB,-2000\nRoth IRA,\nAAA,1000": "",
    "Short Positions\nNone\n\nEquities\nSymbol,Qty\nAAA,1000\nBBB,-2000": "",
    "Symbol,Qty\nAAA,1000\nShort Positions,\nBBB,1500\nSymbol,Qty\nBBB,500": "of shorts",
    "Symbol,Qty,Value\nAAA,1000,1\nShorts,,\nStocks,,\nBBB,1500,3\nTotal Stocks,,3\n"
    "ETFs,,\nBBB,500,1": "of shorts",
    "Symbol,Qty,Short\nAAA,1000,FALSE\nBBB,2000,TRUE": "column 'Short'",
    "Symbol,Qty,Actions\nAAA,1000,Sell\nBBB,-2000,Sell": "",
    "Account,Symbol,Qty\nIRA,AAA,1000\nCombined,BBB,-2000": "",
    "Account,Symbol,Side,Qty\nA,AAA,B,1400\nB,AAA,S,400\nB,BBB,S,2000": "added up",
    "Symbol,Qty,Note\nAAA,500,gift\nAAA,500,\nBBB,-2000,": "added up",
    "Symbol,Name,Qty,Asset Class\nAAA,A Bitcoin Trust,1000,Crypto\nBBB,B,-2000,Equity": "",
    "Account,As Of,Symbol,Qty\nA,2026-01-30,AAA,1000\nB,2026-12-18,BBB,-2000": "2026-01-30",
    "Account,As Of,Symbol,Qty,Value\nB,2026-11-30,CCC,5,5\nB,2026-12-18,Cash,,5\n"
    "A,2026-12-18,AAA,1000,1\nA,2026-12-18,BBB,-2000,-1": "leaves out CCC",
    "Symbol,Buy/Sell,Quantity\nAAA,Buy,1000\nBBB,Sell,2000": "",
    "Symbol,売買,Quantity\nAAA,買建,1000\nBBB,売建,2000": "",
    "Symbol,isBuy,Quantity\nAAA,true,1000\nBBB,false,2000": "",
    "Symbol,Quantity\nAAA,1000\nShort Positions (1),\nETFs,\nBBB,2000": "under the heading",
    "Account,Symbol,Qty\nA,AAA,1000\nB,BBB,-2000\nAll Accounts,AAA,1000": "All Accounts",
    "Account,As Of,Symbol,Qty\nA,2026-12-17,AAA,1000\nB,2026-12-18,BBB,-2000": "",
    "Symbol,Quantity,T1 Quantity\nAAA,1000,5\nBBB,-2000,0": "'T1 Quantity'",
    "Symbol,Qty,Asset Class\nAAA,1000,us_equity\nBBB,-2000,us_equity\nBTCUSD,1,crypto": "BTCUSD",
    "Symbol,Quantity,Market Value\nAAA,1000,62000\nBBB,2000,(84000)": "value is negative",
    "Symbol,Quantity,Kind\nAAA,1000,Long\nBBB,2000,Short": "column 'Kind'",
    "Symbol,Quantity,Term\nAAA,1000,Short\nBBB,-2000,Long": "",
    "Symbol,Quantity\nLONG,\nAAA,1000\nSHORT POSITIONS,\nBBB,2000": "",
    "Symbol,Quantity\nShort-term bonds,\nAAA,1000\nBBB,2000-": "",
    "Symbol,Zahl,Price,Value\nAAA,1000,62,62000\nBBB,-2000,42,-84000": "column 'Zahl'",
    "Symbol,Qty,Total Qty,Price,Value\nAAA,900,1000,62,62000\nBBB,0,-2000,42,-84000": "Total Qty",
    "Symbol,Qty,Price,Value\nAAA,1000,62,55800\nBBB,-2000,42,-75600": "another currency",
    "Symbol,Qty,Value\nAAA,1000,62000\nBBB,-2000,-84000\nTotal,,-20000": "no holding is missing",
    "Symbol,Qty,Value\nAAA,500,50\nAAA,250,25\nAAA,250,25\nBBB,-2000,-9\nTotal,,91": "added up",
    "Symbol,Qty,Acquired\nAAA,600,2025-01-02\nAAA,400,2025-02-03\nBBB,-2000,2025-01-02": "2 rows",
    "As Of,Symbol,Qty\n12/17/2026,CCC,5\n12/18/2026,AAA,1000\n12/18/2026,BBB,-2000": "12/18/2026",
    'Symbol,Name,Qty,Cost,Id\nAAA,"A FUND\nCLASS 1",1000,61234.56,1234567\nBBB,B,-2000,5,7': "",
    'Id,Symbol,Name,Qty\n12345678901,AAA,"A FUND\nCLASS 1",1000\n12345678902,BBB,B,-2000': "",
    '{"account": {"positions": [{"longQuantity": 1000, "shortQuantity": 0, "instrument": '
    '{"symbol": "AAA"}}, {"longQuantity": 0, "shortQuantity": 2000, "instrument": '
    '{"symbol": "BBB"}}]}}': "",
}
# Each is refused with these words, and is read as the hedge once these columns are named.
REFUSED = [
    ("Symbol,Qty,isLong\nAAA,1000,-1\nBBB,-2000,0", "neither long nor short", "side="),
    ("Symbol,Qty,Long Flag\nAAA,1000,1.0\nBBB,-2000,-1.0", "neither long nor short", "side="),
    ("Symbol,Qty,Short Flag\nAAA,1000,N/A\nBBB,-2000,Y", "neither long nor short", "side="),
    ("Symbol,B/S,Qty\nAAA,B,1400\nAAA,S,400\nBBB,S,2000", "bought and sold", "side=B/S"),
    (
        "Symbol,Qty,Value\nAAA,1000,42000\nBBB,-2000,-3600\nCash,,17200\nTotal,,48400",
        "a short may lack its sign",
        "value=",
    ),
    (
        "Symbol,Acquired,Qty\nAAA,,500\nAAA,2025-01-02,500\nBBB,,-2000",
        "is the sum of the others",
        "account=Acquired",
    ),
    ("Papier,Zahl\nAAA,1000\nBBB,-2000", "--column symbol=NAME", "symbol=Papier shares=zahl"),
    ("AAA,x,1000\nBBB,y,-2000", "--column symbol=NAME", "symbol=1 shares=3"),
    ("Symbol,Zahl\nAAA,1000\nBBB,-2000", "--column shares=NAME", "shares=2"),
    ("Symbol,Free Qty,Qty Held\nAAA,9,1000\nBBB,9,-2000", "Several columns", "shares=3"),
    ("Symbol,Qty,Price,Value\nAAA,1000,62,31000\nBBB,-2000,42,-84000", "line 2, 'AAA'", "value="),
    ("Symbol,Qty,Value\nAAA,1000,62000\nBBB,-2000,-4\nTotal,,31000", "total on line 4", "value="),
    ("Symbol,Side,Qty\nAAA,Long,1000\nBBB,Long,-2000", "marked as long", "side="),
    (
        "Day,Symbol,Qty\n2026-12-17,AAA,900\n2026-12-18,AAA,1000\n2026-12-18,BBB,-2000",
        "different dates under 'Day'",
        "date=Day",
    ),
    (
        "Id,Symbol,Qty\na,AAA,500\nb,AAA,300\nc,AAA,200\nd,BBB,-2000",
        "line 2 is the sum of the others",
        "account=Id",
    ),
    (
        "Time,Symbol,Art,Qty\n2026-12-17,AAA,Buy,1000\n2026-12-17,BBB,Sell,2000",
        "is a trade",
        "side=Art",
    ),
]


def load(world, content, *options):
    (path := world.folder / "positions").write_bytes(content)
    return world.cli("portfolio", "set", "Core", "--from", path, "--provider", "none", *options)


@pytest.mark.parametrize("case", SHARED_CASES)
def test_the_shared_cases(shared, lite, case):
    name, *options = case.split()
    result = load(lite, (shared / "cases/positions" / name).read_bytes(), *options)
    if isinstance(expected := SHARED_CASES[case], str):
        assert (result.code, expected in result.err) == (1, True), result.err
    else:
        assert (result.code, result.code or stated(lite)) == (0, expected), result.err


def test_an_account_number_and_cash_are_not_watched(lite):
    sheet = "Symbol,Description,Quantity,Price\nX12345678,,,\nAAA,A,10,3\nCASH,900.00,1,900.00"
    (lite.folder / "list.csv").write_text(sheet)
    lite.run("add", "--from", "list.csv", "--no-fetch")
    assert lite.sql("SELECT symbol FROM instruments") == [("AAA",)]


@pytest.mark.parametrize("sheet", READ)
def test_what_can_be_worked_out_is_read_and_noted(lite, sheet):
    result = load(lite, sheet.encode())
    assert (result.code, READ[sheet] in result.err) == (0, True), result.err
    assert stated(lite) == HEDGE


@pytest.mark.parametrize(("sheet", "words", "columns"), REFUSED)
def test_what_is_ambiguous_is_refused_until_its_columns_are_named(lite, sheet, words, columns):
    refusal = load(lite, sheet.encode())
    assert (refusal.code, words in refusal.err, "--column" in refusal.err) == (1, True, True), (
        refusal
    )
    assert lite.sql("SELECT id FROM instruments UNION SELECT id FROM portfolios") == []
    result = load(lite, sheet.encode(), *(f"--column={pair}" for pair in columns.split()))
    assert (result.code, result.code or stated(lite)) == (0, HEDGE), result.err


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("Symbol,Qty\nShort Positions,\nBBB,2000\nRoth IRA,\nAAA,1000", "long or short"),
        ("Account,Symbol,Qty\nA,AAA,1000\nAll Accounts,AAA,1500", "do not add up"),
        ("Symbol,Qty,Cost\nAAA,10,\nAAA,10,2900", "is the sum of the others"),
        ("Symbol,Value\nAAA,5000\nAAA,3000\nAAA,2000", "line 2 is the sum of the others"),
        ("Symbol,Qty,Value\nAAA,,5000\nAAA,10,3000\nAAA,7,2000", "is the sum of the others"),
        ("Symbol,Value\nAAA,1001\nAAA,334\nAAA,333\nAAA,333", "is the sum of the others"),
        ("Symbol,Qty,Value\nAAA,17,5000\nAAA,10,3000\nAAA,7,2000\nAAA,0,12.5", "is the sum of"),
        ("Symbol,Qty,Value\nAAA,,5000\nAAA,10,3000\nAAA,7,2000\nAAA,0,0", "is the sum of"),
        ("Symbol,Value\nAAA,1000.00\nAAA,333.33\nAAA,333.33\nAAA,333.33", "line 2 is the sum"),
        ("Symbol,Qty,Value\nAAA,,2000\nAAA,10,1000\nAAA,10,1000", "line 2 is the sum"),
        ("Symbol,Qty\nAAA,1e308", "is not an amount"),
    ],
)
def test_sections_and_summaries_that_could_be_read_two_ways_are_refused(lite, sheet, words):
    refusal = load(lite, sheet.encode())
    assert (refusal.code, words in refusal.err) == (1, True), refusal


def test_the_api_reads_a_brokers_json_and_takes_columns(lite):
    client, url = lite.serve(), "/api/v1/portfolios/Core?provider=none"
    client.put(url, json={"data": [{"ticker": "AAA", "qty": "7"}]}).raise_for_status()
    assert stated(lite) == {"AAA": 7}
    client.put(f"{url}&column=shares=n", json=[{"symbol": "AAA", "n": 9}]).raise_for_status()
    assert stated(lite) == {"AAA": 9}


@pytest.mark.parametrize("bars_come_first", [True, False])
@pytest.mark.parametrize(("column", "factor"), [("Value", 100), ("Price", 1)])
def test_a_file_whose_prices_are_not_ours_is_in_doubt_by_its_line(
    lite, bars_come_first, column, factor
):
    lite.set_time(f"{LAST} 23:00")
    if bars_come_first:
        lite.load(AAA)
    load(lite, f"Symbol,Qty,{column}\nAAA,100,{3 * factor * close_of(AAA, LAST)}".encode())
    lite.load(AAA)
    lite.run("scan")
    assert shown(lite)["holdings"][0]["doubts"] == ["mismatch"]
    assert "on line 2 of its file" in shown(lite)["signal"]["summary"]


def test_an_unsigned_row_below_both_longs_and_shorts_is_refused(lite):
    (path := lite.folder / "positions.csv").write_text(
        "Symbol,Qty,Value\nShorts,,\nBBB,2000,(200)\nETFs,,\nAAA,500,100\nCCC,500,N/A"
    )
    refusal = lite.cli("portfolio", "set", "Core", "--from", path, "--no-fetch")
    assert (refusal.code, "'CCC': It has no sign" in refusal.err) == (1, True)


@pytest.mark.parametrize(
    "sheet",
    [
        b"Symbol,Value\nAAA,2500.40\nAAA,1200.10\nAAA,1301.55",
        b"Symbol,Qty,Value\nAAA,10,1000\nAAA,10,1000\nAAA,,250",
    ],
)
def test_purchases_that_only_nearly_add_up_are_no_summary(lite, sheet):
    assert load(lite, sheet).code == 0
