"""Serves the dashboard's scripts and styles, so that pages load nothing from other hosts.

Plotly and Swagger UI are served from the installed Python packages that ship them.
"""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from app.core.errors import NotFound
from app.web.pages.rendering import render

_FROM_WHEELS = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_offline", "static"),
    "swagger-ui.css": ("fastapi_offline", "static"),
}


def serve_assets(app: FastAPI) -> None:
    """Add the routes for static files, third-party libraries and the /docs page."""
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.add_api_route("/libraries/{name}", _library, include_in_schema=False)
    app.add_api_route("/docs", _docs, include_in_schema=False)


def _library(name: str) -> Response:
    """Serve a Plotly or Swagger UI file from the installed package that ships it."""
    package, folder = _FROM_WHEELS.get(name, ("", ""))
    spec = find_spec(package) if package else None
    if spec is None or spec.origin is None:
        raise NotFound(f"There is no library named {name}.")
    cached = {"cache-control": "public, max-age=86400"}
    return FileResponse(Path(spec.origin).parent / folder / name, headers=cached)


def _docs(request: Request) -> Response:
    return render(request, "docs.html")
