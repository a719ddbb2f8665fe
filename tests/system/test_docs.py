"""The docs' commands and examples.

Blocks marked `sh` or `python` are run. Those marked `shell` need a vendor, Docker or a terminal of
their own, so only their `rangewatch` commands are parsed.
"""

import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from app.cli.main import build_cli
from app.core.settings import Settings
from app.markets.parameters import Parameters
from tests.support.market import as_csv, bars, with_slide
from tests.support.servers import eventually, free_port
from tests.support.world import ROOT, stop

PAGES = {path.name: path for path in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.DOTALL | re.MULTILINE
    )


def environment(world):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | world.environment | {"PATH": path}


@pytest.mark.parametrize("page", [name for name in PAGES if blocks(name, "(?:sh|python)")])
def test_examples_run(lite, page):
    if "curl " in "".join(blocks(page, "sh")) and not shutil.which("curl"):
        pytest.skip("needs curl")
    frame = with_slide(bars("2025-08-01", "2025-11-14"), "2025-11-14")
    (lite.folder / "bars.csv").write_bytes(as_csv(frame))
    lite.load(frame, "SPY")
    lite.run("scan")
    address = lite.serve().base_url.netloc.decode()
    programs = [["bash", "-ec", block] for block in blocks(page, "sh")]
    programs += [
        [sys.executable, "-c", b] for b in blocks(page, "python") if "receiver.py" not in b
    ]
    for program in programs:
        local = [part.replace("127.0.0.1:8000", address) for part in program]
        result = subprocess.run(local, env=environment(lite), capture_output=True, text=True)
        assert result.returncode == 0, f"{program[-1]}\n{result.stderr}"


def test_the_webhook_example(lite):
    port = str(free_port())
    set_up, send = (
        blocks("integration.md", "shell")[0].replace("9000", port).strip().rsplit("\n", 1)
    )
    (receiver,) = [block for block in blocks("integration.md", "python") if "receiver.py" in block]
    there = {"env": environment(lite), "text": True}
    there["env"]["SECRET"] = subprocess.check_output(
        ["bash", "-ec", f"{set_up}\nprintf $SECRET"], **there
    )
    process = subprocess.Popen(
        [sys.executable, "-c", receiver.replace("9000", port)], stdout=subprocess.PIPE, **there
    )
    lite.callback(stop, process)
    eventually(lambda: subprocess.run(["bash", "-ec", send], **there).returncode == 0)
    assert process.stdout.readline() == "test A test from Rangewatch.\n"


def test_the_other_commands_parse():
    lines = [
        line for page in PAGES for block in blocks(page, "shell") for line in block.splitlines()
    ]
    commands = [
        shlex.split(line.partition(" > ")[0], comments=True)[1:]
        for line in lines
        if line.startswith("rangewatch ")
    ]
    assert len(commands) > 8
    for arguments in commands:
        command = typer.main.get_command(build_cli())
        while hasattr(command, "commands"):
            command = command.commands[arguments.pop(0)]
        command.make_context(command.name, arguments)


def test_every_setting_and_parameter_is_documented():
    text = PAGES["settings.md"].read_text()
    names = [f"RANGEWATCH_{name.upper()}" for name in Settings.model_fields] + [
        *Parameters.model_fields
    ]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text(), re.MULTILINE)
            words = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in words]


def test_the_architecture_names_functions_that_exist():
    steps = re.findall(
        r"^\| `([\w.]+)` \| `([\w/]+)\.py` \|", PAGES["architecture.md"].read_text(), re.M
    )
    assert len(steps) > 30
    for function, module in steps:
        assert callable(pkgutil.resolve_name(f"app.{module.replace('/', '.')}:{function}"))
