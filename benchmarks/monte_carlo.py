"""Error rates on the paper's simulation, cell by cell."""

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
    """In the order of the paper's table 1."""
    return [
        {"contamination": share, "process": process, "case": case, **common}
        for share, process, case in product(contaminations, ("BM", "AR", "MA"), ("I", "II"))
    ]


def error_rates(designs: list[Options], methods: list[Options | None]) -> Floats:
    """(cell, replication, method, TPR/FPR/FDR). A method is options for `detect`, or None for
    the segment scan. All methods see the same samples."""
    return np.array(in_parallel(_cell, [(design, methods) for design in designs]))


def triple(rates: Sequence[float]) -> str:
    return " / ".join(f"{rate:.3f}" for rate in rates)


def _cell(design: Options, methods: list[Options | None]) -> list[list[tuple[float, ...]]]:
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
