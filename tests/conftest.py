"""Fixtures. A test that needs something this machine lacks is skipped, except under .ci/run."""

import os
from contextlib import ExitStack

import pytest

from app.jobs.worker_pool import one_blas_thread
from tests.support.postgres import admin_url, is_reachable, scratch_database
from tests.support.servers import fake_server
from tests.support.world import ROOT, World, migrated

_SLOW_FOLDERS = {"system", "upgrade", "simulation"}
# These start processes, or take a whole service through one mishap after another.
_SLOW_FILES = {
    "fetching/test_fetching_at_size.py",
    "jobs/test_engines.py",
    "jobs/test_lapses.py",
    "jobs/test_silences.py",
    "live/test_blindness.py",
    "live/test_portfolios.py",
    "live/test_serving.py",
    "manual/test_recipes.py",
    "markets/test_corrections.py",
    "portfolios/test_edits.py",
    "portfolios/test_mishaps.py",
    "portfolios/test_statement.py",
    "portfolios/test_telling.py",
    "prices/test_doubts.py",
    "prices/test_scale.py",
}
_SLOW_FIXTURES = {"browser", "shared", "postgres_url"}


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by the marks
def pytest_collection_modifyitems(items):
    """Mark the tests that `make test` leaves to `make test-slow`."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if (
            item.path.parent.name in _SLOW_FOLDERS
            or f"{item.path.parent.name}/{item.path.name}" in _SLOW_FILES
            or _SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ()))
            or parameters.get("database_url") == "postgres"
        ):
            item.add_marker(pytest.mark.slow)
    # The longest go first, or a run would end with one of them alone.
    items.sort(key=lambda item: item.path.parent.name not in _SLOW_FOLDERS)


@pytest.fixture(scope="session", autouse=True)
def blas_is_limited():
    with one_blas_thread():  # more would only spin, on cores that other tests need
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TESTS_MAY_NOT_SKIP"):
        report.outcome = "failed"
    return report


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Away from the developer's settings, .env file and proxies."""
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.startswith("RANGEWATCH_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real bars and vendor exports in ../shared")
    return folder


@pytest.fixture(scope="session")
def migrated_postgres():
    if not is_reachable():
        pytest.skip(f"needs PostgreSQL at {admin_url()} (set TEST_POSTGRES_URL)")
    with scratch_database() as url:
        yield migrated(url)


@pytest.fixture
def starts_migrated(request):
    return not request.node.get_closest_marker("unmigrated")


@pytest.fixture
def postgres_url(migrated_postgres, starts_migrated):
    with scratch_database(copy_of=migrated_postgres if starts_migrated else None) as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    """None stands for SQLite, in the world's own folder."""
    return request.getfixturevalue("postgres_url") if request.param == "postgres" else None


@pytest.fixture
def world(tmp_path, database_url, starts_migrated):
    """On each database in turn."""
    with World(tmp_path, database_url, migrate_first=starts_migrated) as world:
        yield world


@pytest.fixture
def lite(tmp_path, starts_migrated):
    """On SQLite alone, for behaviour that no database affects."""
    with World(tmp_path, migrate_first=starts_migrated) as world:
        yield world


@pytest.fixture
def fake():
    """Starts local HTTP servers that stand in for vendors and webhook receivers."""
    with ExitStack() as stack:
        yield lambda answer: stack.enter_context(fake_server(answer))
