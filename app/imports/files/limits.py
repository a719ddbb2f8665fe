"""Sets the size limits on one imported file.

For scale, ten years of 1-minute bars with extended hours are 2.4 million rows.
"""

from app.core.errors import TooLarge

MOST_BYTES = 2**30  # as it comes, and again unpacked
MOST_ROWS = 20_000_000
MOST_CELLS = 200_000_000
MOST_COLUMNS = 10_000
MOST_MEMBERS = 10_000
DEEPEST_ARCHIVE = 3
DEEPEST_JSON = 16


def check_limit(amount: int, limit: int, what: str) -> None:
    """Raise TooLarge if `amount` is over `limit`. `what` names the unit, such as "rows"."""
    if amount > limit:
        raise TooLarge(f"The file is over the limit of {limit:,} {what}. Split it or unpack it.")
