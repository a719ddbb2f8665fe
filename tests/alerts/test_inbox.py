import pytest

from tests.support.scenes import DAY, market_falls
from tests.support.world import items


def inbox(client):
    return items(client, "/alerts", state="open", historical=False)


def history(client, alert_id):
    entries = client.get(f"/api/v1/alerts/{alert_id}").json()["history"]
    return [(entry["action"], entry["comment"]) for entry in entries]


def test_history_stays_open_but_asks_for_no_attention(lite):
    client = market_falls(lite).serve()
    old = items(client, "/alerts", historical=True)
    assert {(alert["state"], alert["date"] < DAY) for alert in old} == {("open", True)}
    assert {alert["date"] for alert in inbox(client)} == {DAY}
    assert len(items(client, "/alerts", state="open")) == len(old) + len(inbox(client))
    assert 'rangewatch_open_alerts{kind="loss"} 4.0' in client.get("/metrics").text
    assert len(lite.run("alerts", "list").splitlines()) == 1 + 5  # an entry for each instrument


def test_a_filter_that_meets_only_history_says_how_to_reach_it(lite):
    market_falls(lite)
    for command in (["list"], ["resolve", "--all"]):
        assert "add --historical" in lite.cli("alerts", *command, "--to", "2025-11-13").err
        assert "--historical" not in lite.cli("alerts", *command).err


def test_many_are_handled_by_ids_or_by_filter_each_with_its_history(world):
    client = market_falls(world).serve()
    first, second, *rest = sorted(alert["id"] for alert in inbox(client))

    def patch(**body):
        return client.patch("/api/v1/alerts", json=body)

    assert patch(ids=[first, 10**9], state="resolved").status_code == 404
    done = patch(ids=[first, second, first], state="resolved", comment="Hedged.").json()
    assert done == {"matched": 2, "changed": 2, "ids": [first, second]}
    assert patch(ids=[first], state="resolved").json()["changed"] == 0
    seen = {"historical": False, "up_to_id": rest[-2]}
    assert patch(filter=seen, state="acknowledged").json()["ids"] == rest[:-1]
    assert [alert["id"] for alert in inbox(client)] == rest[-1:]
    patch(ids=[first], comment="Still hedged.")
    patch(ids=[first], state="open", comment="  ")
    assert history(client, first) == [
        ("raised", None),
        ("resolved", "Hedged."),
        ("commented", "Still hedged."),
        ("reopened", None),
    ]
    assert history(client, rest[0]) == [("raised", None), ("acknowledged", None)]


def test_an_unclear_change_is_refused_and_a_retracted_alert_keeps_its_state(lite):
    client = market_falls(lite).serve()
    before = inbox(client)
    for body in [
        {"state": "resolved"},
        {"state": "resolved", "filter": {}},
        {"state": "resolved", "filter": {"symbols": "F1"}},
        {"state": "resolved", "filter": {"kind": "loss"}, "ids": [1]},
        {"ids": [1], "comment": " "},
    ]:
        assert client.patch("/api/v1/alerts", json=body).status_code == 422, body
    assert inbox(client) == before
    lite.sql("UPDATE alerts SET state = 'retracted' WHERE id = 1")
    done = client.patch("/api/v1/alerts", json={"ids": [1, 2], "state": "resolved"}).json()
    assert done["ids"] == [2]


@pytest.mark.parametrize("arguments", [[], ["1", "--all"], ["--kind", "odd"], ["--symbol", "NO"]])
def test_the_command_does_not_guess(lite, arguments):
    result = lite.cli("alerts", "resolve", *arguments)
    assert (result.code, "unexpected" in result.err) == (1, False)


def test_the_command_empties_the_inbox(lite):
    market_falls(lite).run("alerts", "resolve", "--symbol", "F1", "-m", "Sold.")
    lite.run("alerts", "acknowledge", "--all")
    assert "No alert is waiting" in lite.cli("alerts", "list").err
    states = {
        (row["symbol"] == "F1", row["historical"], row["state"]) for row in lite.export("alerts")
    }
    assert {state for state in states if state[1] == "false"} == {
        (True, "false", "resolved"),
        (False, "false", "acknowledged"),
    }
    assert (True, "true", "open") in states
