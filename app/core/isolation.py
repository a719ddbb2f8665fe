"""Keeps an error in one item from failing the other items of its batch."""

import logging
from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
log = logging.getLogger(__name__)


def together_or_alone(
    items: Sequence[Item],
    do: Callable[[Sequence[Item]], None],
    fail: Callable[[Item, Exception], None],
) -> None:
    """Call `do` on all the items at once or, if that raises an error, on each item separately.

    `fail` is called with each item that fails by itself, and its error. `do` must change nothing
    when it raises, since its items are tried again.
    """
    if not items:
        return None
    try:
        return do(items)
    except Exception as error:
        if len(items) == 1:
            return fail(items[0], error)
        log.info("%d together failed (%s), and go one by one.", len(items), type(error).__name__)
    for item in items:
        together_or_alone([item], do, fail)
    return None
