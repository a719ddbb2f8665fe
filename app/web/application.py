"""Assembles the FastAPI application from its routes, middleware and scheduler."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi.middleware.cors import CORSMiddleware

from app import __version__
from app.context import Context
from app.jobs.scheduler import Scheduler
from app.web import assets, probes
from app.web.api import (
    actions,
    alerts,
    bars,
    briefings,
    instruments,
    live,
    portfolios,
    runs,
    signals,
)
from app.web.guards import caller
from app.web.key_check import KeyCheck
from app.web.middleware import BodyLimitAndHeaders
from app.web.pages import briefing, inbox, instrument, lists, login, overview, portfolio, today
from app.web.problems import PROBLEM_RESPONSES, handle_errors
from app.web.state import ServerState


def create_app(
    context: Context,
    *,
    with_scheduler: bool = True,
    always_needs_key: bool = False,
    on_shutdown: Callable[[], None] = lambda: None,
) -> FastAPI:
    """Build the web application, which serves the API and the dashboard.

    `with_scheduler` runs the scheduler for as long as the application runs. `always_needs_key`
    demands an API key even if none has been created.
    """
    scheduler = Scheduler(context, beside_requests=True) if with_scheduler else None

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        if scheduler:
            scheduler.start()
        yield
        on_shutdown()
        if scheduler:
            await run_in_threadpool(scheduler.stop)

    app = FastAPI(
        title="Rangewatch",
        version=__version__,
        summary="Alerts and downside-risk signals from ETFs' 5-minute highs and lows.",
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
    )
    app.state.server = ServerState(
        context, always_needs_key, scheduler.wake if scheduler else lambda _: None
    )
    guarded = [Depends(caller)]
    for api in (briefings, live, portfolios, signals, alerts, instruments, bars, actions, runs):
        app.include_router(
            api.router, prefix="/api/v1", dependencies=guarded, responses=PROBLEM_RESPONSES
        )
    for pages in (overview, today, briefing, inbox, instrument, portfolio, lists):
        app.include_router(pages.router, include_in_schema=False)
    app.include_router(login.router, include_in_schema=False)
    app.include_router(probes.router)
    assets.serve_assets(app)
    handle_errors(app)
    app.add_middleware(KeyCheck)
    app.add_middleware(BodyLimitAndHeaders, max_upload_bytes=context.settings.max_upload_bytes)
    if context.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=context.settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["ETag", "Link"],
        )
    return app
