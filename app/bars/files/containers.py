"""Tells a file's format from its content, and unpacks archives within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from app.bars.files import limits
from app.bars.files.delimited import read_delimited
from app.bars.files.encoding import to_utf8
from app.bars.files.json_records import read_json
from app.bars.files.sheet import Sheet
from app.bars.files.typed_formats import read_parquet, read_workbook
from app.core.errors import InvalidInput, Unavailable

_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)
_NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e)|\.(md|pdf|html?)$", re.IGNORECASE)
_JSON_START = re.compile(rb"\s*(\{|\[\s*[\[{\]])")


@dataclass
class _Budget:
    unpacked: int = 0
    members: int = 0

    def spend(self, size: int) -> None:
        self.unpacked += size
        limits.check_limit(self.unpacked, limits.MOST_BYTES, "bytes when unpacked")


def read_path(path: Path) -> bytes:
    try:
        limits.check_limit(path.stat().st_size, limits.MOST_BYTES, "bytes")
        with path.open("rb") as stream:
            return stream.read() if path.is_file() else stream.read(limits.MOST_BYTES + 1)
    except OSError as error:
        raise Unavailable(f"Cannot read the file: {error.strerror}.") from None


def read_sheets(content: bytes) -> Iterator[Sheet]:
    limits.check_limit(len(content), limits.MOST_BYTES, "bytes")
    return _sheets(content, 0, _Budget())


def _sheets(content: bytes, depth: int, budget: _Budget) -> Iterator[Sheet]:
    limits.check_limit(depth, limits.DEEPEST_ARCHIVE, "nested archives")
    for magic, (name, opener) in _STREAMS.items():
        if content.startswith(magic):
            yield from _inside(name, _inflate(content, name, opener, budget), depth, budget)
            return
    if content.startswith(b"PK\x03\x04"):
        yield from _zip_sheets(content, depth, budget)
    elif content.startswith(b"PAR1"):
        yield read_parquet(content)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput("This is an old or password-protected Excel file. Save it as xlsx.")
    else:
        text, encoding = to_utf8(content)
        sheets = read_json(text) if _JSON_START.match(text) else [read_delimited(text)]
        for sheet in sheets:
            yield replace(sheet, description=f"{sheet.description}, {encoding}")


def _inside(container: str, content: bytes, depth: int, budget: _Budget) -> Iterator[Sheet]:
    for sheet in _sheets(content, depth + 1, budget):
        yield replace(sheet, description=f"{container} holding {sheet.description}")


def _inflate(
    content: bytes, name: str, opener: Callable[[IO[bytes]], Any], budget: _Budget
) -> bytes:
    try:
        # Measured first and kept only then, so that refusing a bomb takes no memory.
        with opener(io.BytesIO(content)) as stream:
            while block := stream.read(2**22):
                budget.spend(len(block))
            stream.seek(0)
            return bytes(stream.read())
    except _DAMAGE as error:
        raise InvalidInput(f"The {name} file is damaged or cut short: {error}.") from None


def _zip_sheets(content: bytes, depth: int, budget: _Budget) -> Iterator[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            budget.members += len(members)
            limits.check_limit(budget.members, limits.MOST_MEMBERS, "files in an archive")
            budget.spend(sum(member.file_size for member in members))
            unpacked = {}
            is_workbook = "xl/workbook.xml" in archive.namelist()
            for member in [] if is_workbook else members:
                if not _NOT_DATA.search(PurePosixPath(member.filename).as_posix()):
                    with archive.open(member) as stream:
                        unpacked[member] = stream.read(member.file_size)
    except _DAMAGE as error:
        raise InvalidInput(f"The zip file is damaged or encrypted: {error}.") from None
    if is_workbook:
        yield from read_workbook(content)
    for member, inner in unpacked.items():
        for sheet in _inside(f"zip member {member.filename!r}", inner, depth, budget):
            yield replace(sheet, member=f"{member.filename} {sheet.member}")
