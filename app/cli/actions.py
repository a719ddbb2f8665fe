"""Commands on splits and distributions."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import Symbols, chosen, connect, note, parse_date, print_table

if TYPE_CHECKING:
    from app.prices.actions import Action

actions = typer.Typer(name="actions", help="Splits and distributions.", no_args_is_help=True)

ExDate = Annotated[str, typer.Argument(help="The first day that trades without it.")]
_SAVED = "Saved. The next scan revises that day and the forecasts after it."


@actions.command("split")
def add_split(
    cli: typer.Context,
    symbol: str,
    date: ExDate,
    ratio: Annotated[str, typer.Argument(help="NEW:OLD shares. 1:1 says that there was none.")],
) -> None:
    """Enter a split, which then counts as no gain or loss."""
    from app.prices.actions import new_action, parse_ratio

    _enter(cli, symbol, new_action(parse_date(date), "split", parse_ratio(ratio)))


@actions.command("distribution")
def add_distribution(
    cli: typer.Context,
    symbol: str,
    date: ExDate,
    amount: Annotated[float, typer.Argument(help="Per share, in the prices' currency and unit.")],
) -> None:
    """Enter a dividend or another payout, which then counts as no loss."""
    from app.prices.actions import new_action

    _enter(cli, symbol, new_action(parse_date(date), "distribution", amount))


@actions.command("remove")
def remove(
    cli: typer.Context,
    symbol: str,
    date: ExDate,
    kind: Annotated[Literal["split", "distribution"] | None, typer.Option()] = None,
) -> None:
    """Take back what was entered for a day."""
    from app.jobs.actions import take_back_actions

    take_back_actions(connect(cli), symbol, parse_date(date), kind)
    note(_SAVED)


@actions.command("list")
def list_all(cli: typer.Context, symbols: Symbols = None) -> None:
    """List splits and distributions, with who reported each."""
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
    from app.jobs.actions import take_action

    take_action(connect(cli), symbol, action)
    note(_SAVED)
