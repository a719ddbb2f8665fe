"""Alpaca's corporate actions as its records have them."""

import pytest

from tests.support import vendors
from tests.support.market import bars

DAY = "2025-11-20"
OF_AAA = {"symbol": "AAA", "ex_date": DAY}
SPLIT = OF_AAA | {"new_rate": 21, "old_rate": 20}


@pytest.mark.parametrize(
    ("lists", "stored"),
    [
        ({"stock_dividends": [OF_AAA | {"rate": 0.05}]}, 1.05),
        ({"stock_dividends": [OF_AAA | {"rate": 1.04113}]}, 1.04113),
        ({"forward_splits": [SPLIT, SPLIT]}, 1.05),
        ({"forward_splits": [SPLIT], "stock_dividends": [OF_AAA | {"rate": 1.05}]}, 1.05),
        ({"cash_dividends": [OF_AAA | {"rate": 0.3}] * 2}, 0.3),
        ({"cash_dividends": [OF_AAA | {"rate": 0.3, "special": s} for s in (True, False)]}, 0.6),
    ],
)
def test_each_action_is_stored_once_and_at_its_size(lite, fake, lists, stored):
    serve_bars = vendors.alpaca(bars("2025-11-17", DAY))

    def answer(call):
        is_for_actions = call.path == vendors.ALPACA_ACTIONS
        return {"corporate_actions": lists} if is_for_actions else serve_bars(call)

    lite.configure(alpaca_url=fake(answer).url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.set_time(f"{DAY} 23:00")
    lite.run("add", "AAA", "--provider", "alpaca")
    assert lite.sql("SELECT value FROM corporate_actions") == [(pytest.approx(stored),)]
