"""What must hold once the world has healed. Each check yields the ways in which it does not."""

from tests.simulation.invariants.briefings import briefings, no_copies
from tests.simulation.invariants.fresh_install import as_a_fresh_install
from tests.simulation.invariants.losses import (
    jumps_were_real,
    losses_near_the_threshold,
    losses_told,
    portfolios_agree,
    returns_were_true,
    sane_forecasts,
)
from tests.simulation.invariants.silences import blindness_told, lateness_explained
from tests.simulation.invariants.warnings import warnings_are_true, warnings_came_once_and_in_time

_CHECKS = (
    losses_told,
    losses_near_the_threshold,
    returns_were_true,
    jumps_were_real,
    as_a_fresh_install,
    portfolios_agree,
    briefings,
    sane_forecasts,
    no_copies,
    lateness_explained,
    blindness_told,
    warnings_are_true,
    warnings_came_once_and_in_time,
)


def breaches(run):
    return [breach for check in _CHECKS for breach in check(run)]
