import io
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.world import ROOT

RELEASED_COMMIT = "8fa5115"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The variables under which a process runs the last release, installed from git history."""
    git = ["git", "-C", ROOT, "archive", "--format=zip", RELEASED_COMMIT]
    archive = shutil.which("git") and subprocess.run(git, capture_output=True).stdout
    if not archive:
        pytest.skip(f"needs git, and commit {RELEASED_COMMIT} in the history")
    source, installed = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(source)
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", installed, source]
    subprocess.run(pip, check=True, capture_output=True)
    variables = {"PYTHONPATH": str(installed)}
    where = [sys.executable, "-P", "-c", "import app; print(app.__file__)"]
    assert str(installed) in subprocess.check_output(where, env=os.environ | variables, text=True)
    return variables
