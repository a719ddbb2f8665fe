"""Detects a file's format from its content, and unpacks archives within the size limits."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from app.core.errors import InvalidInput, Unavailable, storable
from app.imports.files import limits
from app.imports.files.delimited import read_delimited
from app.imports.files.encoding import to_utf8
from app.imports.files.json_records import read_json
from app.imports.files.sheet import Sheet
from app.imports.files.typed_formats import read_feather, read_parquet
from app.imports.files.workbooks import read_xls, read_xlsx

_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda stream: pa.CompressedInputStream(stream, "zstd")),
}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)
NOT_DATA = re.compile(r"(^|/)(\.[^./]|__MACOSX|readme|licen[cs]e)|\.(md|pdf|html?)$", re.IGNORECASE)
_JSONP = re.compile(rb"\s*(?:/\*.*?\*/\s*)?[\w$.= ]*\(([{\[].*)\);?\s*", re.DOTALL)
_TAR_MAGIC = slice(257, 262)
_JSON_START = re.compile(rb"\s*(\{|\[\s*[\[{\]])")


@dataclass
class _Budget:
    """A running total of the bytes and members unpacked from one file, to enforce size limits."""

    unpacked: int = 0
    members: int = 0
    cells_span_lines: bool = False  # how to read whatever is found inside

    def spend(self, size: int) -> None:
        """Add `size` unpacked bytes to the total, and raise TooLarge if it is over the limit."""
        self.unpacked += size
        limits.check_limit(self.unpacked, limits.MOST_BYTES, "bytes when unpacked")

    def count(self, members: int) -> None:
        """Add `members` to the count of files found in archives, and raise TooLarge over 10,000."""
        self.members += members
        limits.check_limit(self.members, limits.MOST_MEMBERS, "files in an archive")


def read_path(path: Path) -> bytes:
    """Return a file's bytes, or raise an error for the user if it is too large or unreadable."""
    if path.is_dir():
        raise InvalidInput("The folder holds no files of bars.")
    try:
        limits.check_limit(path.stat().st_size, limits.MOST_BYTES, "bytes")
        with path.open("rb") as stream:
            return stream.read() if path.is_file() else stream.read(limits.MOST_BYTES + 1)
    except OSError as error:
        raise Unavailable(f"Cannot read the file: {error.strerror}.") from None


def read_sheets(content: bytes, *, cells_span_lines: bool = False) -> Iterator[Sheet]:
    """Yield the sheets (grids of text cells) in a file of any supported format, or in an archive.

    With `cells_span_lines`, a quoted CSV cell may contain line breaks. Without it, a quote that is
    not closed on its line is treated as a typo, as price data has no such cells.
    """
    limits.check_limit(len(content), limits.MOST_BYTES, "bytes")
    return _sheets(content, 0, _Budget(cells_span_lines=cells_span_lines))


def _sheets(content: bytes, depth: int, budget: _Budget) -> Iterator[Sheet]:
    """Yield the sheets in `content`, which lies inside `depth` nested archives."""
    limits.check_limit(depth, limits.DEEPEST_ARCHIVE, "nested archives")
    for magic, (name, opener) in _STREAMS.items():
        if content.startswith(magic):
            yield from _sheets_inside(name, _inflate(content, name, opener, budget), depth, budget)
            return
    if content.startswith(b"PK\x03\x04"):
        yield from _zip_sheets(content, depth, budget)
    elif content.startswith(b"PAR1"):
        yield read_parquet(content)
    elif content.startswith((b"ARROW1", b"FEA1")):
        yield read_feather(content)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        yield from read_xls(content)
    elif content[_TAR_MAGIC] == b"ustar":
        yield from _member_sheets("tar", _tar_members(content, budget), depth, budget)
    else:
        text, encoding = to_utf8(content)
        if wrapped := _JSONP.fullmatch(text):
            text = wrapped[1]
        if _JSON_START.match(text):
            sheets = read_json(text)
        elif budget.cells_span_lines:
            sheets = [read_delimited(text, cells_span_lines=True)]
        else:
            sheets = [read_delimited(text)]
        for sheet in sheets:
            yield replace(sheet, description=f"{sheet.description}, {encoding}")


def _sheets_inside(container: str, content: bytes, depth: int, budget: _Budget) -> Iterator[Sheet]:
    """Yield the sheets (grids of text cells) in `content`, which was unpacked from an archive.

    `container` names the archive in each sheet's description, as in "gzip holding JSON". `depth` is
    the number of archives around that one.
    """
    for sheet in _sheets(content, depth + 1, budget):
        yield replace(sheet, description=f"{container} holding {sheet.description}")


def _inflate(
    content: bytes, name: str, opener: Callable[[IO[bytes]], Any], budget: _Budget
) -> bytes:
    """Return `content` decompressed with `opener`. `name` is its format, such as "gzip".

    Raises TooLarge if the result takes `budget` over the size limit, and InvalidInput if the
    content is damaged.
    """
    try:
        # The first pass only measures, so that refusing a decompression bomb takes no memory.
        with opener(io.BytesIO(content)) as stream:
            while block := stream.read(2**22):
                budget.spend(len(block))
        with opener(io.BytesIO(content)) as stream:
            return bytes(stream.read())
    except _DAMAGE as error:
        raise InvalidInput(f"The {name} file is damaged or cut short: {error}.") from None


def _zip_sheets(content: bytes, depth: int, budget: _Budget) -> Iterator[Sheet]:
    """Yield the sheets of a zip file, which is either an xlsx workbook or an archive of files."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            budget.count(len(members))
            budget.spend(sum(member.file_size for member in members))
            unpacked = []
            is_workbook = "xl/workbook.xml" in archive.namelist()
            for member in [] if is_workbook else members:
                if not NOT_DATA.search(PurePosixPath(member.filename).as_posix()):
                    with archive.open(member) as stream:
                        unpacked.append((member.filename, stream.read(member.file_size)))
    except _DAMAGE as error:
        raise InvalidInput(f"The zip file is damaged or encrypted: {error}.") from None
    if is_workbook:
        yield from read_xlsx(content)
    yield from _member_sheets("zip", unpacked, depth, budget)


def _tar_members(content: bytes, budget: _Budget) -> list[tuple[str, bytes]]:
    """Return the name and content of each data file in a tar archive."""
    unpacked = []
    try:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
            for member in archive:
                budget.count(1)
                if member.issparse():  # the only kind that is larger than its place in the archive
                    budget.spend(member.size)
                is_data = member.isfile() and not NOT_DATA.search(member.name)
                if is_data and (stream := archive.extractfile(member)):
                    unpacked.append((storable(member.name), stream.read()))
    except _DAMAGE as error:
        raise InvalidInput(f"The tar file is damaged or cut short: {error}.") from None
    return unpacked


def _member_sheets(
    container: str, members: list[tuple[str, bytes]], depth: int, budget: _Budget
) -> Iterator[Sheet]:
    """Yield the sheets (grids of text cells) in an archive's files, given as (name, content).

    Each sheet records its file's name in `member`. `container` is "zip" or "tar", and `depth` is
    the number of archives around this one.
    """
    for name, content in members:
        for sheet in _sheets_inside(f"{container} member {name!r}", content, depth, budget):
            yield replace(sheet, member=f"{name} {sheet.member}")
