"""Checks that a file of positions adds up: each row's value, and the file's totals."""

from collections.abc import Sequence
from itertools import combinations

from app.core.errors import InvalidInput
from app.core.text import some_of
from app.markets.currencies import known_code, unit_of
from app.portfolios.wording import money
from app.watchlists.rows import Row
from app.watchlists.tables import NUMBER

_ROW_TOLERANCE = 0.05  # a row's price and value may be from different moments
_TOTAL_TOLERANCE = 0.005
_ROUNDING = 1  # of a value, to whole units of money
_MOST_SECTIONS = 100


def is_about(amount: float, stated: float, tolerance: float = _ROW_TOLERANCE) -> bool:
    """Return whether `amount` differs from `stated` by at most the fraction `tolerance` of it.

    A further 1, or half of `stated` if that is less, is allowed for rounding to whole money.
    """
    return abs(amount - stated) <= tolerance * abs(stated) + min(_ROUNDING, abs(stated) / 2)


def check_rows(rows: Sequence[Row]) -> list[str]:
    """Check that shares times price is the value in each of a broker's rows, and return notes.

    A row that fails, or has numbers beyond the header's last column, gets an error message in its
    "doubt" field, for which the file is later refused. But if there are several rows and all are
    off by the same factor, as with values in another currency, the values are recomputed and a note
    says so. A row with a price and no value is given a value, to be compared with our own price.

    Raise `InvalidInput` if the rows are in several currencies and one has a value but no shares.
    """
    misfits = []
    for row in rows:
        shares, price, value = map(row.amount, ("shares", "price", "value"))
        named = max(position for position, name in enumerate(row.table.header) if name) + 1
        if any(map(NUMBER.fullmatch, row.cells[named:])):
            row.fields["doubt"] = (
                "The row has more cells than the header. Quote a number with commas."
            )
        elif shares and price and not value:
            row.fields["value"] = repr(shares * abs(price))
        elif shares and price and value and not _multiplies_out(row, shares, price, value):
            misfits.append((row, shares * abs(price), value))
    _refuse_values_in_several_currencies(rows)
    rates = [value / product for _, product, value in misfits]
    if len(rates) > 1 and len(rates) == len(rows) and is_about(100 * min(rates), 100 * max(rates)):
        for row, product, _ in misfits:
            row.fields["value"] = repr(product)
        return [
            f"Every value is about {rates[0]:.3g} times the shares times the price, as if in "
            "another currency. The shares were used, and amounts are in the currency of the prices."
        ]
    for row, product, value in misfits:
        row.fields.setdefault(
            "doubt",
            f"Its shares times its price come to {money(product)}, but its value is "
            f"{money(value)}. "
            "Check the columns with `--column shares=NAME`, or ignore the values with "
            "`--column value=`.",
        )
    return []


def check_totals(rows: Sequence[Row], notes: list[str]) -> bool:
    """Return whether a total row in a broker's file matches the sum of the rows' values.

    If the rows exceed a total, raise `InvalidInput`. If they fall short, add a warning to `notes`
    and return False, as a total may count cash that has no row. In a file with several currencies,
    a total that does not match is ignored. A file without totals gives False.
    """
    has_true_total = False
    sections = _sections(rows)
    sums = _sums_of_runs([section for section, _total in sections])
    is_one_currency = len({row.fields.get("currency") for row in rows} - {None, ""}) < 2
    everything = [row for section, _total in sections for row in section]
    for section, total in sections:
        if total is None or not (stated := total.amount("value")) or not everything:
            continue
        if any(is_about(added, stated, _TOTAL_TOLERANCE) for added in sums):
            has_true_total = True
        elif is_one_currency:
            added = _sums(section or everything)
            text = (
                f"The file's total on line {total.line} is {money(stated)}, but its rows add up to "
                f"{money(added[0])}."
            )
            if added[0] > stated:
                raise InvalidInput(
                    f"{text} A row may be counted twice, or a short may lack its sign. If the "
                    "shares are right all the same, ignore the values with `--column value=`."
                )
            notes.append(f"{text} Check that no holding is missing.")
            return False
    return has_true_total


def _multiplies_out(row: Row, shares: float, price: float, value: float) -> bool:
    """Return whether the value is about shares times price, allowing for prices in subunits.

    The price may be in hundredths or thousandths of the value's currency.
    """
    return any(is_about(abs(shares * price) * unit, abs(value)) for unit in (1, 0.01, 0.001))


def _refuse_values_in_several_currencies(rows: Sequence[Row]) -> None:
    by_value = [row for row in rows if row.amount("shares") is None and row.amount("value")]
    codes = {known_code(row.fields.get("currency", "")) for row in rows} - {None}
    if by_value and len({unit_of(code).currency for code in codes if code}) > 1:
        raise InvalidInput(
            f"The file's values are in {some_of(sorted(map(str, codes)))}, and none is converted. "
            "If they are all in one currency after all, give `--column currency=`."
        )


def _sections(rows: Sequence[Row]) -> list[tuple[list[Row], Row | None]]:
    """Split the rows at each total and heading, and return (rows, their total or None) pairs."""
    sections: list[tuple[list[Row], Row | None]] = []
    current: list[Row] = []
    for row in rows:
        if row.left_out_as == "total":
            sections.append((current, row))
            current = []
        elif current and (
            row.headings != current[-1].headings or row.table is not current[-1].table
        ):
            sections.append((current, None))
            current = [row]
        else:
            current.append(row)
    return [*sections, (current, None)]


def _sums_of_runs(sections: Sequence[list[Row]]) -> list[float]:
    """Return every amount that a total in a broker's file could validly state.

    These are the summed values of each section of rows and of each run of consecutive sections,
    both with and without rows such as cash. A section of shorts may also be totalled unsigned.
    """
    sums = [_sums(section) for section in sections if section]
    candidates = [added for section_sums in sums for added in section_sums]
    for section in filter(None, sections):
        if all((row.amount("value") or 0) <= 0 for row in section):  # shorts, totalled unsigned
            candidates.append(-_sums(section)[0])
    edges = range(len(sums) + 1) if len(sums) <= _MOST_SECTIONS else (0, len(sums))
    for start, stop in combinations(edges, 2):
        candidates += map(sum, zip(*sums[start:stop], strict=True))
    return candidates


def _sums(rows: Sequence[Row]) -> tuple[float, float]:
    """Return the total value of all the rows, and the total without non-positions such as cash."""
    held = sum(row.amount("value") or 0 for row in rows if not row.left_out_as)
    return held + sum(row.amount("value") or 0 for row in rows if row.left_out_as), held
