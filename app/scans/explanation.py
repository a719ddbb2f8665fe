"""Explains why a day got its verdict. The day being explained is always the last of the curves."""

from functools import lru_cache
from itertools import compress
from typing import Literal

import numpy as np

from app.markets.calendar import clock_time
from app.scans.curves import DayCurves
from app.scans.verdict import Explanation, ShortEvent, Stretch, Verdict, rank_in_words
from detector import Detection, IntervalCurves, SegmentRanking
from detector.checks import Floats, Indices, Mask

_SIMILAR_DAYS = 3
_NOTABLE_MOVE = 0.002
_SMALLEST_SD = 1e-9


def explain(
    verdict: Verdict,
    curves: DayCurves,
    intervals: IntervalCurves,
    detection: Detection,
    segments: SegmentRanking | None,
) -> Explanation:
    """Describe when and how the last day in `curves` stood out, and list the most similar days."""
    reference = detection.reference.copy()
    reference[-1] = False
    usual_radius = curves.radius[reference].mean(axis=0)

    def stretch(start: int, stop: int) -> Stretch:
        center, radius = curves.center[-1, start:stop], curves.radius[-1, start:stop]
        extremes = np.array([(center - radius).min(), (center + radius).max()])
        moves = extremes / curves.opens[-1, start] - 1
        return Stretch(
            furthest_move=round(moves[np.abs(moves).argmax()], 6),
            start=clock_time(int(curves.minutes[start])),
            end=clock_time(int(curves.minutes[stop - 1]) + 5),
            price_change=round(curves.closes[-1, stop - 1] / curves.opens[-1, start] - 1, 6),
            range_ratio=round(
                curves.radius[-1, start:stop].sum() / usual_radius[start:stop].sum(), 3
            ),
        )

    event = None
    if segments is not None:
        component: Literal["price", "range"] = "range" if segments.component[-1] else "price"
        place = stretch(int(segments.start[-1]), int(segments.stop[-1]))
        event = ShortEvent(**dict(place), component=component, rarity=segments.rarity[-1])
    departure = stretch(*_most_surprising(curves, intervals, reference))
    price_share = round(float(detection.center_shares[-1]), 3)
    ages = [(verdict.date - day).days for day in compress(curves.dates, reference.tolist())]
    return Explanation(
        sentence=_sentence(verdict, departure),
        price_share=price_share,
        range_share=round(1 - price_share, 3),
        stretch=departure,
        sharpest_event=event,
        similar_days=[curves.dates[row] for row in _most_similar(intervals, reference)],
        reference_mask=f"{sum(1 << age for age in ages):x}",
    )


def describe_stretch(stretch: Stretch) -> str:
    """Word a part of a day as a phrase, such as "from 14:00 to 16:00, when the price fell..."."""
    change, furthest = stretch.price_change, stretch.furthest_move or 0.0
    move = f"{'fell' if change < 0 else 'rose'} {abs(change):.2%}"
    if abs(furthest) > max(2 * abs(change), _NOTABLE_MOVE):  # the net move would hide a flash
        way = "fell" if furthest < 0 else "rose"
        move = f"{way} as much as {abs(furthest):.2%} but ended at {change:+.2%},"
    return (
        f"from {stretch.start} to {stretch.end}, when the price {move} and swings were "
        f"{stretch.range_ratio:.1f} times their usual size"
    )


def describe_event(event: ShortEvent) -> str:
    """Word a short intraday event, as in "A sudden move from 14:00 to 14:15, when..."."""
    if event.component == "price":
        what = f"A {'sudden' if event.is_brief else 'sustained'} move"
    elif event.range_ratio < 1:
        what = "A lull"
    else:
        what = f"A {'burst' if event.is_brief else 'long spell'} of turbulence"
    return f"{what} {describe_stretch(event)}"


def _sentence(verdict: Verdict, stretch: Stretch) -> str:
    rank = rank_in_words(verdict.rarity or 1, verdict.window_days or 1)
    day = "An abnormal day" if verdict.status == "abnormal" else "An ordinary day's trading"
    return f"{day}, {rank}. It stood out most {describe_stretch(stretch)}."


def _most_surprising(
    curves: DayCurves, intervals: IntervalCurves, reference: Mask
) -> tuple[int, int]:
    """Return the start and stop index of the run of bars in which the last day is most unusual.

    Each bar is scored by how far its move and its range are from those of the `reference` days. The
    run whose scores stand out most from the rest of the day wins, as in a t test. The price level
    is not scored, or a morning's fall would point to the whole afternoon.
    """
    moves, ranges = curves.closes - curves.opens, intervals.log_radius
    surprise = np.hypot(_last_day_scores(moves, reference), _last_day_scores(ranges, reference))
    running = np.append(0, (surprise - surprise.mean()).cumsum())
    starts, stops, spreads = _all_runs(len(surprise))
    best = ((running[stops] - running[starts]) / spreads).argmax()
    return int(starts[best]), int(stops[best])


@lru_cache(maxsize=16)
def _all_runs(bars: int) -> tuple[Indices, Indices, Floats]:
    """Return the start, stop and chance spread of every run of consecutive bars in a day.

    The spread is sqrt(n (bars + 1 - n)) for a run of n bars. It is nearly proportional to the
    standard deviation of a sum of mean-centred noise over the run, so dividing by it makes long and
    short runs comparable.
    """
    starts, stops = np.triu_indices(bars + 1, k=1)
    lengths = stops - starts
    return starts, stops, np.sqrt(lengths * (bars + 1 - lengths))


def _last_day_scores(values: Floats, reference: Mask) -> Floats:
    """Return the last day's z-score at each bar, against the `reference` days."""
    usual = values[reference]
    scores: Floats = (values[-1] - usual.mean(axis=0)) / np.maximum(usual.std(axis=0), _SMALLEST_SD)
    return scores


def _most_similar(curves: IntervalCurves, reference: Mask) -> list[int]:
    """Return the row numbers of the three earlier days whose curves are nearest the last day's.

    The distance is the mean squared difference in the bars' midpoints plus that in their log
    half-ranges, each divided by its variance among the `reference` days.
    """
    gaps = sum(
        ((part[:-1] - part[-1]) ** 2).mean(axis=1)
        / max(part[reference].var(axis=0).mean(), _SMALLEST_SD**2)
        for part in (curves.center, curves.log_radius)
    )
    return list(np.argsort(gaps, kind="stable")[:_SIMILAR_DAYS].tolist())
