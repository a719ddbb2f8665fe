"""What a newcomer meets first: make's messages, and the files for Compose."""

import fcntl
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from app.core.settings import Settings, load_settings
from tests.support.programs import require
from tests.support.servers import eventually
from tests.support.world import ROOT


@pytest.fixture
def make(tmp_path):
    """`make install` in a bare checkout, with a Python that runs `prelude` first."""
    program = require("make")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")

    def run(prelude="pass"):
        (tmp_path / "sitecustomize.py").write_text(f"import sys; {prelude}")
        python = f"PYTHON=env PYTHONPATH={tmp_path} {sys.executable} -B"
        command = [program, "install", python, "PIP_NO_INDEX=1"]
        return subprocess.run(command, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("prelude", "remedy"),
    [
        ("sys.modules['ensurepip'] = None", "apt-get install python3-venv"),
        ("sys.version_info = (3, 10)", "Python 3.11 or newer"),
    ],
)
def test_an_unfit_python_is_named_and_leaves_nothing_behind(make, tmp_path, prelude, remedy):
    result = make(prelude)
    assert (result.returncode, remedy in result.stderr) == (2, True)
    assert not (tmp_path / ".venv").exists()


def test_an_unfinished_install_is_begun_afresh(make, tmp_path):
    (tmp_path / ".venv").mkdir()
    for name in ("has-runtime", "half-a-package", "unfinished"):
        (tmp_path / ".venv" / name).touch()
    result = make()  # which fails in turn, having no index
    assert "did not finish" in result.stderr
    assert "run make again" in result.stderr
    left = {path.name for path in (tmp_path / ".venv").iterdir()}
    assert (left & {"has-runtime", "half-a-package"}, "bin" in left) == (set(), True)


def test_an_install_waits_for_one_that_is_under_way(make, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/unfinished").touch()
    with ThreadPoolExecutor() as pool, (tmp_path / "scripts/install.sh").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        asking = "import fcntl; real = fcntl.flock"
        asking += "; fcntl.flock = lambda *lock: (open('asked', 'w'), real(*lock))"
        second = pool.submit(make, f"{asking}; sys.modules['ensurepip'] = None")
        eventually(lambda: second.done() or (tmp_path / "asked").exists())
        assert not second.done()
    assert "python3-venv" in second.result().stderr  # it went on


def test_the_example_settings_load_and_cover_what_compose_asks_for(tmp_path):
    example = re.sub(r"(?m)^# (?=[A-Z_]+=)", "", (ROOT / ".env.example").read_text())
    (tmp_path / ".env").write_text(example)
    assert load_settings().webhooks
    names = set(re.findall(r"(?m)^(\w+)=", example))
    for_compose = set(re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text()))
    assert names - {f"RANGEWATCH_{name.upper()}" for name in Settings.model_fields} == for_compose


def test_the_inbox_comes_with_the_checkout_and_docker_never_makes_it():
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    (mount,) = compose["services"]["worker"]["volumes"]
    assert mount["bind"] == {"create_host_path": False}
    assert (ROOT / mount["source"]).is_dir()
