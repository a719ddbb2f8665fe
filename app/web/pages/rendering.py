"""Renders the dashboard's Jinja templates, with all values escaped, and defines their filters."""

import datetime as dt
from functools import cache
from typing import Any
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from app.briefings.wording import wording_of
from app.core.targets import kind_label
from app.core.text import counted, some_of
from app.portfolios.wording import money


def render(request: Request, template: str, status_code: int = 200, **values: Any) -> Response:
    """Render a template as an HTML response.

    Besides `values`, the template gets the `request`, the caller's API `key`, and `can_write`.
    """
    key = getattr(request.state, "key", None)
    can_write = key is None or key.scope == "write"
    page = (
        _environment()
        .get_template(template)
        .render(request=request, key=key, can_write=can_write, **values)
    )
    return HTMLResponse(page, status_code)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("app.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "signed": _signed,
        "figure": lambda value: "\u2013" if value is None else f"{value:,.1f}",
        "moment": _moment,
        "with_code": _with_code,
        "percent": lambda value, digits=1: "\u2013" if value is None else f"{value:.{digits}%}",
        "day": lambda day: f"{day:%a} {day}",
        "words": kind_label,
        "wording": wording_of,
        "some_of": some_of,
        "counted": counted,
        "money": lambda amount: money(amount).replace(
            "-", "\u2013" if amount is None else "\u2212"
        ),
        "portfolio_page": lambda name: f"/portfolios/{quote(name, safe='')}",
        "page": lambda symbol: f"/instruments/{quote(symbol, safe='')}",
    }
    return environment


def _signed(value: float | None, digits: int = 2) -> str:
    """Format a fraction as a signed percentage, such as "+1.25%", or None as a dash."""
    return "\u2013" if value is None else f"{value:+z.{digits}%}".replace("-", "\u2212")


def _with_code(text: str) -> Markup:
    """Return text as escaped HTML, with each part in backticks wrapped in a <code> element."""
    parts = enumerate(text.split("`"))
    return Markup().join(
        Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in parts
    )


def _moment(value: dt.datetime | None) -> str:
    """Format a time as "2025-04-08 20:00 UTC", or None as a dash."""
    return "\u2013" if value is None else f"{value.astimezone(dt.UTC):%Y-%m-%d %H:%M} UTC"
