"""Checks the install routes in clean environments: python -m tests.system.installs

Not part of the test suite, since pip needs its package index. Needs PostgreSQL and uv.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml

from tests.support.market import as_csv, bars, with_slide
from tests.support.postgres import scratch_database
from tests.support.servers import eventually, free_port
from tests.support.world import ROOT, items, stop

DAY = "2025-11-14"
PYTHONS = ["3.11.0", "3.11.2", "3.11.5", "3.12", "3.13", "3.14"]
SYSTEM_PYTHON = "/usr/bin/python3"
UV = Path(sys.executable).with_name("uv")
SERVE = [["serve", "--port", "8000"]]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def main_job(venv, services, health_check=None, database_url=None):
    """Import, start the services, and wait for the alert, away from the checkout."""
    port = str(free_port())
    environment = {"PATH": f"{venv}/bin"}
    if database_url:
        environment["RANGEWATCH_DATABASE_URL"] = database_url
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        there = {"cwd": folder, "env": environment}
        Path(folder, "a.csv").write_bytes(as_csv(with_slide(bars("2025-09-02", DAY), DAY)))
        run("rangewatch", "import", "a.csv", "--symbol", "AAA", **there)
        key = run("rangewatch", "keys", "create", "check", **there).strip()
        for arguments in services:
            command = ["rangewatch", *(part.replace("8000", port) for part in arguments)]
            stack.callback(stop, subprocess.Popen(command, stderr=subprocess.DEVNULL, **there))
        client = httpx.Client(
            base_url=f"http://127.0.0.1:{port}", headers={"x-api-key": key}, trust_env=False
        )
        eventually(lambda: items(client, "/alerts", kind="downside", **{"from": DAY}))
        for path in ("/", "/static/charts.js", "/libraries/plotly.min.js", "/docs", "/metrics"):
            client.get(path).raise_for_status()
        if health_check:
            run(*(part.replace("8000", port) for part in health_check), **there)


def check_container_commands(scratch):
    """The Dockerfile's install and health check, and docker-compose.yml's commands."""
    dockerfile = (ROOT / "Dockerfile").read_text()
    source, venv = scratch / "source", scratch / "venv"
    source.mkdir()
    for line in re.findall(r"^COPY (?!--from)(.+) \S+$", dockerfile, re.MULTILINE):
        for name in line.split():
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    install = re.search(r"^RUN python (.+)$", dockerfile, re.MULTILINE)[1]
    run(
        "sh",
        "-c",
        f'"{sys.executable}" {install.replace("/opt/rangewatch", str(venv))}',
        cwd=source,
    )
    shutil.rmtree(source)
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    health_check = json.loads(re.search(r"^HEALTHCHECK .*? CMD (.+)$", dockerfile, re.MULTILINE)[1])
    with scratch_database() as url:
        main_job(venv, [services[name]["command"] for name in ("api", "worker")], health_check, url)
    return venv


def check_pins():
    """Every package has a pin, and that pin has a wheel, on each Python."""
    pins = (ROOT / "constraints.txt").read_text()
    assert "://" not in pins
    for version in PYTHONS:
        options = f"--extra test -c constraints.txt --python-version {version} --only-binary :all:"
        quiet = ["--no-header", "--no-annotate", "--quiet"]
        resolved = run(UV, "pip", "compile", "pyproject.toml", *options.split(), *quiet, cwd=ROOT)
        unpinned = set(resolved.split()) - set(pins.split())
        assert not unpinned, f"Run `make pins`: Python {version} needs {unpinned}"


def check_lowest_versions(scratch):
    venv = scratch / "lowest"
    run(UV, "venv", "--quiet", "--python", sys.executable, venv)
    run(UV, "pip", "install", "-q", "--python", venv, "--resolution", "lowest-direct", "-e", ROOT)
    main_job(venv, SERVE)
    with scratch_database() as url:
        main_job(venv, SERVE, database_url=url)


def check_make_on_the_systems_python(scratch):
    """Killed while it unpacks packages, and then run again."""
    checkout = scratch / "checkout"
    files = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in files.splitlines():
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, checkout / name)
    make = ["make", "install", f"PYTHON={SYSTEM_PYTHON}"]
    first = subprocess.Popen(make, cwd=checkout, start_new_session=True)
    eventually(lambda: first.poll() or list(checkout.glob(".venv/lib/*/*/numpy")), seconds=900)
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()
    run(*make, cwd=checkout)
    main_job(checkout / ".venv", SERVE)


def main():
    os.environ.pop("PYTHONPATH", None)
    check_pins()
    print(f"The pins resolve on Python {', '.join(PYTHONS)}.")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        check_lowest_versions(scratch)
        print("The main job works with the lowest versions that we declare.")
        check_make_on_the_systems_python(scratch)
        print(f"The main job works on {run(SYSTEM_PYTHON, '-V').strip()}, after a killed install.")
        venv = check_container_commands(scratch)
        print("The container's commands work on PostgreSQL.")
        pip = venv / "bin/pip"
        run(pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT)
        for origin in (next(scratch.glob("rangewatch-*.whl")), f"git+{ROOT.as_uri()}"):
            run(pip, "uninstall", "--yes", "rangewatch")
            run(pip, "install", "--quiet", origin, cwd=scratch)
            main_job(venv, SERVE)
            print(f"The main job works from {origin}.")


if __name__ == "__main__":
    main()
