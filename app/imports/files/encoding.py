"""Detects a text file's encoding, and converts the text to UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from app.core.errors import InvalidInput
from app.imports.files.headers import count_non_latin_names

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PAGES = ("gb18030", "big5", "cp932", "euc_jp", "cp949", "cp1251", "koi8_r", "cp866")
_SAMPLE_BYTES = 2**16
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: ord(" ")}
_FULL_WIDTH_DIGIT = re.compile("[\uff10-\uff19]")


def to_utf8(content: bytes) -> tuple[bytes, str]:
    """Return a file's text as UTF-8 bytes, and the name of the encoding that it came in."""
    encoding = _unicode_encoding(content)
    if encoding is None and b"\0" in content[:_SAMPLE_BYTES]:
        raise InvalidInput(
            "The file is not text, an archive, Parquet, Feather or a workbook. Export it as CSV."
        )
    if encoding is None and content.isascii():
        return content, "utf-8"
    for candidate in (
        [encoding] if encoding else ["utf-8", *_legacy_encodings(content[:_SAMPLE_BYTES])]
    ):
        try:
            return half_width(content.decode(candidate)).encode(), candidate
        except UnicodeError:
            continue
    raise InvalidInput(f"The file is not valid {encoding or 'text'}. Save it as UTF-8.")


def half_width(text: str) -> str:
    """Replace full-width characters with ASCII ones, if the text has any full-width digit.

    Where the digits are full-width, so are the marks between them.
    """
    return text.translate(_FULL_WIDTH) if _FULL_WIDTH_DIGIT.search(text) else text


def _unicode_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte order mark or UTF-16's zero bytes reveal, or None."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    even, odd = (sample[offset::2].count(0) / max(len(sample) / 2, 1) for offset in (0, 1))
    if max(even, odd) > 0.5 and min(even, odd) < 0.1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_encodings(sample: bytes) -> list[str]:
    """Return the encodings to try for a text that is not UTF-8, most likely first.

    Digits are the same in all of them, so a wrong guess can only spoil a name.
    """
    head = sample[:4096]
    names = {page: count_non_latin_names(head.decode(page, errors="ignore")) for page in _PAGES}
    if any(names.values()):
        return [max(names, key=names.__getitem__)]
    # Western accents stand alone among ASCII letters. Other scripts come in runs.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    is_western = 2 * in_runs < len(re.findall(rb"[\x80-\xff]", sample))
    guess = from_bytes(sample, cp_isolation=None if is_western else list(_PAGES)).best()
    guessed = [guess.encoding] if guess else []
    return ["cp1252", *guessed, "latin-1"] if is_western else [*guessed, "cp1252", "latin-1"]
