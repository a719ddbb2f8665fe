"""Programs from the system's packages, which a test runs for real."""

import os
import shutil
import subprocess

import pytest

from tests.support.world import stop


def require(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        pytest.skip(f"needs {name}")
    return path


def start(world, *command, **options):
    """Runs until the world ends. Its output goes to the world's log."""
    with (world.folder / "process.log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, **options)
    world.callback(stop, process)
    return process
