"""Builds the Dockerfile and runs the image, with no Docker engine: make container-check

Needs root on Debian, mmdebstrap, buildah and PostgreSQL. A Debian with its own Python stands in for
the Dockerfile's base, which is not pulled, and pip installs from wheels that are built first.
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
from tests.support.world import ROOT, items
from tests.system.installs import DAY, SYSTEM_PYTHON, run

IMAGE = "localhost/rangewatch"
BASE = re.search(r"FROM (\S+)", (ROOT / "Dockerfile").read_text())[1]


def make_base(buildah, scratch):
    archive = scratch / "base.tar"
    link = 'ln -s /usr/bin/python3 "$1/usr/local/bin/python"'
    packages = "--include=python3,python3-venv,passwd"
    options = ["--quiet", "--variant=apt", packages, f"--customize-hook={link}"]
    run("mmdebstrap", *options, "bookworm", archive)
    container = run(*buildah, "from", "scratch").strip()
    run(*buildah, "add", "--quiet", container, archive, "/")
    path = "PATH=/usr/local/bin:/usr/sbin:/usr/bin"
    for variable in (path, "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels"):
        run(*buildah, "config", "--env", variable, container)
    run(*buildah, "commit", "--quiet", "--rm", container, BASE)


def build(buildah, scratch):
    wheels = scratch / "wheels"
    run(SYSTEM_PYTHON, "-m", "venv", scratch / "builder")  # the base's Python, for the same pins
    pip = [scratch / "builder/bin/pip", "wheel", "--quiet", "-c", ROOT / "constraints.txt"]
    run(*pip, "--wheel-dir", wheels, ROOT, "hatchling")
    next(wheels.glob("rangewatch-*")).unlink()  # the Dockerfile builds its own
    options = ["--format=docker", "--pull-never", "--volume", f"{wheels}:/wheels:ro"]
    run(*buildah, "build", *options, "--tag", IMAGE, ROOT)


def use(buildah, scratch, database_url, stack):
    """Imports and scans, then serves as docker-compose.yml does, and takes a dropped file."""
    image = json.loads(run(*buildah, "inspect", "--type=image", IMAGE))["Docker"]["config"]
    container, inbox, port = run(*buildah, "from", IMAGE).strip(), scratch / "inbox", free_port()
    inbox.mkdir()
    frame = with_slide(bars("2025-09-02", DAY), DAY)
    (inbox / "AAA.csv").write_bytes(as_csv(frame))
    options = [f"--env=RANGEWATCH_DATABASE_URL={database_url}", f"-v={inbox}:/data/inbox:ro"]

    def inside(*command):
        local = [part.replace("8000", str(port)) for part in command]
        return [*buildah, "run", *options, container, "--", *local]

    def rangewatch(*arguments):
        return inside(*image["Entrypoint"], *arguments)

    assert run(*inside("id", "-un")).strip() == "rangewatch"
    run(*rangewatch("import", "inbox/AAA.csv", "--symbol", "AAA"))
    run(*rangewatch("scan"))
    run(*rangewatch("add", "BBB", "--provider", "folder", "--no-fetch"))
    key = run(*rangewatch("keys", "create", "check")).strip()
    health_check = inside(*image["Healthcheck"]["Test"][1:])
    assert subprocess.run(health_check, capture_output=True).returncode, "healthy with no server"
    (inbox / "BBB.csv").write_bytes(as_csv(frame))
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    for name in ("api", "worker"):
        command = [part.replace("0.0.0.0", "127.0.0.1") for part in services[name]["command"]]
        detached = {"start_new_session": True, "stderr": subprocess.DEVNULL}
        stack.callback(stop_all, subprocess.Popen(rangewatch(*command), **detached))
    client = httpx.Client(
        base_url=f"http://127.0.0.1:{port}", headers={"x-api-key": key}, trust_env=False
    )
    eventually(lambda: len(items(client, "/alerts", kind="downside", **{"from": DAY})) == 2)
    run(*health_check)


def stop_all(process):
    os.killpg(process.pid, signal.SIGTERM)
    process.wait()


def main():
    if os.geteuid() or not (shutil.which("buildah") and shutil.which("mmdebstrap")):
        sys.exit("Run this as root, after: apt-get install buildah mmdebstrap python3-venv")
    os.environ["BUILDAH_ISOLATION"] = "chroot"
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        scratch.chmod(0o755)
        storage = [f"--root={scratch / 'images'}", f"--runroot={scratch / 'run'}"]
        buildah = ["buildah", "--storage-driver=vfs", *storage]
        make_base(buildah, scratch)
        build(buildah, scratch)
        use(buildah, scratch, stack.enter_context(scratch_database()), stack)
    print("The image imported, scanned and served on PostgreSQL, and passed its health check.")


if __name__ == "__main__":
    main()
