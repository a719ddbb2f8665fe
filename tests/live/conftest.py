import pytest

from tests.support.floor import Floor


@pytest.fixture
def floor(lite, fake):
    return Floor(lite, fake)


@pytest.fixture
def floors(world, fake):
    """On each database in turn."""
    return Floor(world, fake)
