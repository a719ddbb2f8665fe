"""Detects outliers among interval-valued curves, which have a low and a high at each point.

The package works on arrays, and knows nothing of markets.
"""

from detector.checks import DetectorError
from detector.curves import IntervalCurves
from detector.fdr import benjamini_hochberg
from detector.ifpca import PrincipalComponents, ifpca
from detector.procedure import Detection, detect
from detector.scale import sn_scale
from detector.segments import SegmentRanking, SegmentScan, rank_segments, scan_segments
from detector.simulation import Sample, simulate

__all__ = [
    "Detection",
    "DetectorError",
    "IntervalCurves",
    "PrincipalComponents",
    "Sample",
    "SegmentRanking",
    "SegmentScan",
    "benjamini_hochberg",
    "detect",
    "ifpca",
    "rank_segments",
    "scan_segments",
    "simulate",
    "sn_scale",
]
