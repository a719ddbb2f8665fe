"""Validates and stores instruments' tags and display names."""

import re
from collections.abc import Iterable

import sqlalchemy as sa

from app.core.errors import InvalidInput

_VALID = re.compile(r"\w[\w .&/+-]{0,39}")
_MOST_TAGS = 50
_LONGEST_NAME = 200


class Tags(sa.TypeDecorator[tuple[str, ...]]):
    """A column type that stores a tuple of tags as text, such as `,equity,us,`.

    SQLite and PostgreSQL can both search that form in the same way.
    """

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: tuple[str, ...] | None, dialect: sa.Dialect) -> str:
        return f",{','.join(value)}," if value else ""

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> tuple[str, ...]:
        return tuple(value[1:-1].split(",")) if value else ()


def has_tag(column: sa.ColumnElement[tuple[str, ...]], tag: str) -> sa.ColumnElement[bool]:
    """Return the SQL condition that a column of tags contains `tag`."""
    return sa.type_coerce(column, sa.Text).contains(f",{normalize_tag(tag)},", autoescape=True)


def normalize_tag(text: str) -> str:
    """Return the text as a tag, in lower case with single spaces, or raise InvalidInput."""
    tag = " ".join(text.lower().split())
    if not _VALID.fullmatch(tag):
        raise InvalidInput(
            f"{text[:60]!r} is not a tag: use up to 40 letters, digits, spaces and . & / + - _"
        )
    return tag


def normalize_tags(texts: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct tags in `texts`, normalized and sorted.

    One text may hold several tags, separated by commas, semicolons or `|`.
    """
    parts = (part for text in texts for part in re.split(r"[,;|\uff0c\u3001]", text))
    tags = sorted({normalize_tag(part) for part in parts if part.strip()})
    if len(tags) > _MOST_TAGS:
        raise InvalidInput(f"An instrument can have {_MOST_TAGS} tags at most.")
    return tuple(tags)


def normalize_name(text: str | None) -> str | None:
    """Return a display name with single spaces, or None if it is blank.

    A name that is too long or cannot be printed raises InvalidInput.
    """
    name = " ".join((text or "").split())
    if len(name) > _LONGEST_NAME or not name.isprintable():
        raise InvalidInput(f"A name is up to {_LONGEST_NAME} printable characters.")
    return name or None
