"""What a request can reach: the context, and how the server was started."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from fastapi import Depends, Request

from app.alerts.signals import SignalMemory
from app.context import Context
from app.live.watching import Watch
from app.web.turns import Turns


@dataclass(frozen=True)
class ServerState:
    context: Context
    always_needs_key: bool  # listening beyond loopback, and not told that this is fine
    wake: Callable[[str], None]  # hurries a duty of this process's scheduler, if it has one
    latest_signals: SignalMemory = field(default_factory=dict)
    turns: Turns = field(default_factory=Turns)

    @cached_property
    def watch(self) -> Watch:
        """What takes the quotes that are posted to this process."""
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
