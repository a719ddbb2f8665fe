"""Measures outlier detectors' error rates on the simulation of the ILTFS-FDR paper."""

import zlib
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from benchmarks.support import in_parallel
from detector import detect, scan_segments, simulate
from detector.checks import Floats

REPLICATIONS = 100
CONTAMINATIONS = (0.02, 0.04, 0.1, 0.2)
Options = dict[str, Any]


def cells(contaminations: Sequence[float] = CONTAMINATIONS, **common: Any) -> list[Options]:
    """Return the options of `simulate` for each cell of the paper's table 1, in that table's order.

    `contaminations` are the shares of outliers, and `common` is added to every cell's options.
    """
    return [
        {"contamination": share, "process": process, "case": case, **common}
        for share, process, case in product(contaminations, ("BM", "AR", "MA"), ("I", "II"))
    ]


def error_rates(designs: list[Options], methods: list[Options | None]) -> Floats:
    """Run each method on simulated samples of each design, and return the error rates.

    The result's axes are design, replication, method, and rate (true positive, false positive,
    false discovery). A method is a dict of options for `detect`, or None for the segment scan. All
    methods see the same samples.
    """
    return np.array(in_parallel(_cell, [(design, methods) for design in designs]))


def triple(rates: Sequence[float]) -> str:
    """Format the true positive, false positive and false discovery rates as "a / b / c"."""
    return " / ".join(f"{rate:.3f}" for rate in rates)


def _cell(design: Options, methods: list[Options | None]) -> list[list[tuple[float, ...]]]:
    """Return each method's error rates on each replication of one simulated design."""
    name = "{contamination} {process} {case}".format(**design)
    rates = []
    for replication in range(REPLICATIONS):
        sample = simulate(**design, seed=zlib.crc32(f"{name} {replication}".encode()))
        results = [
            scan_segments(sample.curves) if m is None else detect(sample.curves, **m)
            for m in methods
        ]
        rates.append([tuple(sample.error_rates(result.outliers)) for result in results])
    return rates
