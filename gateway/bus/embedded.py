"""Starts the embedded broker as a helper process."""

import asyncio
import signal

from gateway.helpers import module_command, supervise
from mappings.problems import Unusable
from mappings.site import Site


def start_broker(
    site: Site, tasks: asyncio.TaskGroup
) -> "tuple[asyncio.Future[None], asyncio.Task[None]]":
    """The future is done when it listens. We must not publish to a stranger that has its port."""
    started = asyncio.get_running_loop().create_future()

    def on_state(well: bool, reason: str) -> None:
        if started.done():
            return
        if well:
            started.set_result(None)
            return
        remedy = (
            "Stop what is using that port, name it in [mqtt], or set another in [broker] listen."
        )
        started.set_exception(Unusable(f"The embedded broker did not start: {reason}.", remedy))

    task = tasks.create_task(
        supervise(
            module_command("gateway.bus.broker", site.broker.listen), on_state, signal.SIGTERM
        )
    )
    return started, task
