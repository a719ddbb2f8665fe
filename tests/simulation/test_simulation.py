"""A few short seeds. `make soak` runs many long ones."""

import logging
import pkgutil

import pytest

from tests.simulation.faults import WITHOUT
from tests.simulation.reporting import simulate


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR)


@pytest.mark.parametrize("seed", [1, 2])
def test_all_holds_once_the_world_has_healed(database_url, tmp_path, seed):
    outcome = simulate(seed + 2 * bool(database_url), tmp_path, database_url, closes=10)
    assert not outcome.failure, outcome.failure


@pytest.mark.parametrize("guard", ["portfolio-loss", "portfolio-limit"])
def test_the_statements_fail_with_a_portfolios_alert_switched_off(tmp_path, monkeypatch, guard):
    for name, broken in WITHOUT[guard].items():
        monkeypatch.setattr(name, broken)
    assert "6. statements" in simulate(1, tmp_path, closes=10).failure


@pytest.mark.parametrize("guard", WITHOUT)
def test_each_guard_names_code_that_exists(guard):
    assert all(pkgutil.resolve_name(name) is not broken for name, broken in WITHOUT[guard].items())


def test_a_fault_is_found_and_replays_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr("app.core.targets.WebhookTarget.takes", lambda *_: False)
    first, again = (simulate(1, tmp_path / name, closes=6) for name in ("first", "again"))
    assert first == again
    assert first.failure.startswith("Seed 1 fails") and "1. losses" in first.failure
