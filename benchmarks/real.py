"""Reports the alerts and backtests of real SPY and TQQQ bars, with default settings."""

import json

from benchmarks.support import fresh_world, print_table, real_file


def main() -> None:
    columns = {}
    with fresh_world() as world:
        for symbol in ("SPY", "TQQQ"):
            world.run("import", real_file(symbol), "--symbol", symbol)
            world.run("scan")
            judged = [row for row in world.signals(symbol).values() if row["rarity"]]
            paper, holder = (
                json.loads(world.run("backtest", symbol, "--json", *flags))
                for flags in ([], ["--accounting", "holder", "--cost-bps", 2])
            )
            columns[symbol] = _figures(judged, paper, holder)
    print_table(
        ["", *columns], ([name, *(c[name] for c in columns.values())] for name in columns["SPY"])
    )


def _figures(judged: list[dict], paper: dict, holder: dict) -> dict[str, str]:
    """Return one symbol's table cells by row label, from its signals and two backtests.

    `paper` and `holder` are the backtest's JSON under each kind of accounting.
    """

    def share(flags: list[bool]) -> str:
        return f"{sum(flags) / len(flags):.1%}"

    def returns(report: dict) -> str:
        totals = (report[line]["total_return"] for line in ("benchmark", "strategy", "rival"))
        return " / ".join(f"{total:+.1%}" for total in totals)

    def next_day(name: str) -> str:
        figures = paper["after_alerts"][0][name]
        low, high = figures["interval"]
        means = f"{figures['after_alerts']:.2%} / {figures['after_other_days']:.2%}"
        return f"{means} ({low:+.2%} to {high:+.2%})"

    shares_by_rate = [
        share([float(row["rarity"]) <= rate for row in judged]) for rate in (0.01, 0.025, 0.05)
    ]
    return {
        "Days evaluated": f"{len(judged):,} ({paper['first_day']} to {paper['last_day']})",
        "Abnormal days": str(sum(row["status"] == "abnormal" for row in judged)),
        "Downside alerts": f"{paper['alerts']} ({paper['alert_rate']:.1%})",
        "Episodes / longest": f"{paper['episodes']} / {paper['longest_episode']}",
        "Absolute-return ratio": f"{paper['absolute_return_ratio']:.2f}",
        "Bottom-decile share": f"{paper['bottom_decile_share']:.0%}",
        "Flagged by the rate rule at 1% / 2.5% / 5%": " / ".join(shares_by_rate),
        "Short events at the default 1%": share([row["short_event"] == "true" for row in judged]),
        "Next day's size: after alerts / others (95% for the difference)": next_day(
            "absolute_return"
        ),
        "Next day's mean return, likewise": next_day("mean_return"),
        "Paper's accounting: held / exits / rival": returns(paper),
        "Holder's at 2 bp: held / exits / rival": returns(holder),
        "Random exits beaten: paper's / holder's": " / ".join(
            f"{r['random_exits']['percentile']:.0%}" for r in (paper, holder)
        ),
    }
