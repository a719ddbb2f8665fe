"""Follows one recipe of docs/recipes.md, and holds the page to what the product prints.

After a change of wording, `REWRITE_RECIPES=1 pytest tests/manual` rewrites the page's output.
"""

import json
import os
import re
import shlex
import subprocess

import pytest

from tests.support.world import ROOT

PAGE = ROOT / "docs" / "recipes.md"
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_KEY = re.compile(r"\brw_[\w-]{20,}")


class Recipe:
    """The recipe's blocks are taken in order. `stand_ins` put local names for the page's own."""

    def __init__(self, world, title, stand_ins=None):
        self.world, self.title, self.stand_ins = world, title, stand_ins or {}
        self.position = 0

    def text(self, language="text"):
        """Take the next block, and return it with the stand-ins put in."""
        return self._local(self._take(language)[2])

    def save(self, name):
        """Take the next block, and save it as a file in the folder that the commands run in."""
        (self.world.folder / name).write_text(self.text())
        self.world.configure()  # so that `.env` is read again

    def run(self):
        """Take the next block, run its commands, and return what they printed."""
        block = self._take("console")
        commands = re.findall(r"^\$ (.*)$", block[2], re.MULTILINE)
        printed = "".join(f"$ {command}\n{self._output(command)}" for command in commands)
        self._compare(block, _KEY.sub("rw_...", printed))
        return printed

    def shows(self, message):
        """Take the next block, which must be this message."""
        self._compare(self._take("text"), message)

    def shows_json(self, document):
        """Take the next block, which must be this document but for its floats' last digits."""
        block = self._take("json")
        if json.loads(block[2], parse_float=_about) != document:
            self._compare(block, json.dumps(document, indent=2))

    def _output(self, command):
        program, *arguments = shlex.split(command)
        if program == "rangewatch":
            result = self.world.cli(*arguments, interleaved=True)
            assert result.code == 0, result.out
            return result.out
        printed = subprocess.check_output(["bash", "-ec", self._local(command)], text=True)
        return printed.rstrip("\n") + "\n"

    def _local(self, text):
        for on_the_page, local in self.stand_ins.items():
            text = text.replace(on_the_page, str(local))
        return text

    def _take(self, language):
        page = PAGE.read_text()
        block = list(_BLOCK.finditer(page, page.index(f"\n## {self.title}")))[self.position]
        self.position += 1
        assert block[1] == language
        return block

    def _compare(self, block, real):
        real = "".join(f"{line.rstrip()}\n" for line in real.rstrip().splitlines())
        if os.environ.get("REWRITE_RECIPES"):
            PAGE.write_text(block.string[: block.start(2)] + real + block.string[block.end(2) :])
        else:
            assert real == block[2]


def _about(number):
    return pytest.approx(float(number), rel=1e-6)
