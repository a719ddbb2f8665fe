"""Lets a script analyze a fund's bars in one call: `rangewatch.analyze(bars, calendar="XNYS")`."""

from typing import TYPE_CHECKING

from rangewatch.loading import load

if TYPE_CHECKING:
    from app import __version__
    from app.analysis.analyzing import analyze
    from app.analysis.results import Analysis
    from app.core.errors import InvalidInput, RangewatchError
else:
    __version__ = load("app").__version__
    analyze = load("app.analysis.analyzing").analyze
    Analysis = load("app.analysis.results").Analysis
    InvalidInput = load("app.core.errors").InvalidInput
    RangewatchError = load("app.core.errors").RangewatchError

__all__ = ["Analysis", "InvalidInput", "RangewatchError", "__version__", "analyze"]
