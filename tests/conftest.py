"""Fixtures. A test that needs something this machine lacks is skipped, except under .ci/run."""

import os
from contextlib import ExitStack

import pytest

from tests.support.postgres import admin_url, is_reachable, scratch_database
from tests.support.servers import fake_server
from tests.support.world import ROOT, World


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


@pytest.fixture
def postgres_url():
    if not is_reachable():
        pytest.skip(f"needs PostgreSQL at {admin_url()} (set TEST_POSTGRES_URL)")
    with scratch_database() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres_url")
    return f"sqlite:///{tmp_path / 'test.db'}"


@pytest.fixture
def world(tmp_path, database_url):
    """On each database in turn."""
    with World(tmp_path, database_url) as world:
        yield world


@pytest.fixture
def lite(tmp_path):
    """On SQLite alone, for behaviour that no database affects."""
    with World(tmp_path) as world:
        yield world


@pytest.fixture
def fake():
    """Starts local HTTP servers that stand in for vendors and webhook receivers."""
    with ExitStack() as stack:
        yield lambda answer: stack.enter_context(fake_server(answer))
