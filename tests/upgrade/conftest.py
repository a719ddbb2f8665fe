import io
import os
import shutil
import subprocess
import sys
import zipfile
from typing import NamedTuple

import pytest

from tests.support.world import ROOT

RELEASED_COMMITS = {"1.0": "8fa5115", "1.1": "f94ebc2", "1.2": "05adeee"}


class Release(NamedTuple):
    version: str
    variables: dict  # under which a process runs it


@pytest.fixture(scope="session", params=RELEASED_COMMITS)
def release(request, tmp_path_factory):
    """Each release in turn, installed from git history."""
    commit = RELEASED_COMMITS[request.param]
    git = ["git", "-C", ROOT, "archive", "--format=zip", commit]
    archive = shutil.which("git") and subprocess.run(git, capture_output=True).stdout
    if not archive:
        pytest.skip(f"needs git, and commit {commit} in the history")
    source, installed = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(source)
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", installed, source]
    subprocess.run(pip, check=True, capture_output=True)
    variables = {"PYTHONPATH": str(installed)}
    where = [sys.executable, "-P", "-c", "import app; print(app.__file__)"]
    assert str(installed) in subprocess.check_output(where, env=os.environ | variables, text=True)
    return Release(request.param, variables)
