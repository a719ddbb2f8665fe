"""Keeps one item's fault from failing the batch that it is in."""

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
    """All at once or, if that fails, one by one. `do` must do all or nothing."""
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
