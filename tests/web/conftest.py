import pytest

from tests.support.market import bars, with_slide


@pytest.fixture
def fill():
    def fill(world):
        world.set_time("2025-11-14 23:00")
        for symbol in ("AAA", "BBB"):
            world.watch(symbol)
            world.load(with_slide(bars("2025-10-01", "2025-11-14"), "2025-11-14"), symbol)
        world.run("scan")
        return world

    return fill
