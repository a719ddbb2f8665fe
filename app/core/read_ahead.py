"""Answers the same question about many instruments in one round trip.

At a close, each step asks every instrument about the same few days. The code for a step is written
for one instrument, and reads through `rows_of`. Its caller names the group with `read_ahead`.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

Rows = list[Any]
OWNERS: sa.BindParameter[Sequence[int]] = sa.bindparam("owners", expanding=True)
_OPTION = "read_ahead"


def read_ahead(connection: sa.Connection, owners: Iterable[int]) -> None:
    """From now on, a query for one of these instruments may be run for all of them.

    So an instrument's rows must not be written before its first `rows_of` for them. Naming no
    instrument ends it.
    """
    connection.execution_options(**{_OPTION: _Group(owners)})


def rows_of(connection: sa.Connection, query: sa.Select[Any], owner: int, **bounds: object) -> Rows:
    """`query` filters by `instrument_id.in_(OWNERS)`, and has that column among its results."""
    group: _Group = connection.get_execution_options().get(_OPTION) or _Group(())
    return group.rows_of(connection, query, owner, bounds)


class _Question:
    """One query, as the members of a group ask it in turn."""

    def __init__(self, owners: Iterable[int]) -> None:
        self.yet_to_ask = set(owners)
        self.bounds: dict[str, object] | None = None  # those last asked for
        self.answers: dict[int, Rows] = {}  # to those bounds


class _Group:
    def __init__(self, owners: Iterable[int]) -> None:
        self._owners = list(owners)
        self._questions: dict[int, _Question] = {}

    def rows_of(
        self,
        connection: sa.Connection,
        query: sa.Select[Any],
        owner: int,
        bounds: dict[str, object],
    ) -> Rows:
        if id(query) not in self._questions:
            self._questions[id(query)] = _Question(self._owners)
        question = self._questions[id(query)]
        is_repeated, is_member = bounds == question.bounds, owner in question.yet_to_ask
        if not is_repeated or owner not in question.answers:
            # Only when two in a row ask the same is it worth reading for the rest.
            owners = question.yet_to_ask if is_repeated and is_member else {owner}
            answers: dict[int, Rows] = {one: [] for one in owners}
            for row in connection.execute(query, {"owners": sorted(owners), **bounds}).all():
                answers[row.instrument_id].append(row)
            question.bounds, question.answers = bounds, answers
        # Each answer is given once: whoever asks again may have written in between.
        question.yet_to_ask.discard(owner)
        return question.answers.pop(owner)
