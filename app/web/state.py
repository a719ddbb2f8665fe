"""Gives routes access to the application's context and to the server's shared state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from fastapi import Depends, Request

from app.alerts.signals import SignalMemory
from app.context import Context
from app.live.watching import Watch
from app.web.turns import ReadQueue


@dataclass(frozen=True)
class ServerState:
    """The state that all requests to one server process share."""

    context: Context
    always_needs_key: bool  # other hosts can connect, and --allow-no-key was not given
    wake: Callable[[str], None]  # runs the named job early, if this process has a scheduler
    latest_signals: SignalMemory = field(default_factory=dict)
    turns: ReadQueue = field(default_factory=ReadQueue)

    @cached_property
    def watch(self) -> Watch:
        """Return this process's `Watch`, which checks quotes posted to the API for large falls."""
        return Watch(self.context)


def server_state(request: Request) -> ServerState:
    state: ServerState = request.app.state.server
    return state


async def _state(request: Request) -> ServerState:
    return server_state(request)


async def _context(request: Request) -> Context:
    return server_state(request).context


Server = Annotated[ServerState, Depends(_state)]
Ctx = Annotated[Context, Depends(_context)]
