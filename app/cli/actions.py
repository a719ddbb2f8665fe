"""Defines the `actions` commands, which enter, remove and list splits and distributions."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import Symbols, chosen, connect, note, parse_date, print_table

if TYPE_CHECKING:
    from app.prices.actions import Action

actions = typer.Typer(
    name="actions", help="Enter, remove and list splits and distributions.", no_args_is_help=True
)

ExDate = Annotated[
    str,
    typer.Argument(
        help="The ex-date: the first day that trades after the split, or without the payout."
    ),
]
_SAVED = "Saved. The next scan revises that day and the forecasts after it."


@actions.command("split")
def add_split(
    cli: typer.Context,
    symbol: str,
    date: ExDate,
    ratio: Annotated[
        str,
        typer.Argument(
            help="New shares to old, such as 2:1. Give 1:1 to say that an overnight jump was a "
            "real move and no split."
        ),
    ],
) -> None:
    """Enter a split, so it is not taken for a gain or loss."""
    from app.prices.actions import new_action, parse_ratio

    _enter(cli, symbol, new_action(parse_date(date), "split", parse_ratio(ratio)))


@actions.command("distribution")
def add_distribution(
    cli: typer.Context,
    symbol: str,
    date: ExDate,
    amount: Annotated[
        float,
        typer.Argument(
            help="The payout per share, in the same currency and unit as the fund's prices."
        ),
    ],
) -> None:
    """Enter a dividend or other payout.

    The fall in price that the payout causes then does not count as a loss.
    """
    from app.prices.actions import new_action

    _enter(cli, symbol, new_action(parse_date(date), "distribution", amount))


@actions.command("remove")
def remove(
    cli: typer.Context,
    symbol: str,
    date: ExDate,
    kind: Annotated[
        Literal["split", "distribution"] | None,
        typer.Option(help="Remove only this kind. Default: both."),
    ] = None,
) -> None:
    """Remove a fund's split or distribution on one date."""
    from app.jobs.actions import take_back_actions

    take_back_actions(connect(cli), symbol, parse_date(date), kind)
    note(_SAVED)


@actions.command("list")
def list_all(cli: typer.Context, symbols: Symbols = None) -> None:
    """List splits and distributions, and who reported each."""
    from functools import partial

    from app.core.paging import Selection, every_item
    from app.prices.action_store import list_actions
    from app.prices.actions import ratio_text

    context = connect(cli)
    instruments = chosen(context, symbols)
    with context.database.read() as connection:
        rows = [
            [
                instrument.symbol,
                action.date,
                action.kind,
                ratio_text(action.value, ":") if action.kind == "split" else f"{action.value:g}",
                action.source,
            ]
            for instrument in instruments
            for action in every_item(partial(list_actions, connection, instrument), Selection())
        ]
    print_table(["symbol", "date", "kind", "value", "source"], rows)


def _enter(cli: typer.Context, symbol: str, action: "Action") -> None:
    """Store a split or distribution, and tell the user that the next scan applies it."""
    from app.jobs.actions import take_action

    take_action(connect(cli), symbol, action)
    note(_SAVED)
