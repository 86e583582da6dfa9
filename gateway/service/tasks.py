"""Tasks that the gateway cannot do without."""

import asyncio
from collections.abc import Awaitable


class Ended(Exception):
    """Ends a task group."""


async def vital(work: Awaitable[object]) -> None:
    """A task group takes a task that returns, or cancels itself, for one that is finished."""
    try:
        await work
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
    raise RuntimeError(f"{work} ended, and the gateway cannot protect without it")
