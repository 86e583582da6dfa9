"""The embedded broker, for demos and trials: `python -m gateway.bus.broker HOST:PORT`."""

import asyncio
import logging
import os
import signal
import sys
import time
from typing import Any

import uvloop
from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from gateway.helpers import pulse, tell
from mappings.fields import split_address

LAST_WORD_S = 2.0  # at most, for the will of a gateway that was killed to reach its subscribers


class _Broker(Broker):  # type: ignore[misc]
    """amqtt 0.12.1 with its faults mended. Each has a test."""

    def has_more_to_say(self) -> bool:
        sessions = (session for session, _ in self._sessions.values())
        will_is_due = any(
            s.client_id.endswith("-safety") and s.transitions.is_connected() for s in sessions
        )
        sending = not self._broadcast_queue.empty() or not all(t.done() for t in self._tasks_queue)
        return will_is_due or sending

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # It would send a client that connects the retained messages of everyone's filters.
        if any(owner is session for owner, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _client_message_loop(
        self, client_session: Session, handler: BrokerProtocolHandler
    ) -> None:
        # It never enforces keep-alive, so the will of a frozen client would never be sent.
        def on_silence() -> None:
            if (waiter := handler._disconnect_waiter) and not waiter.done():
                waiter.set_result(None)

        handler.handle_read_timeout = on_silence
        await super()._client_message_loop(client_session, handler)

    async def _handle_message_delivery(
        self, client_session: Session, handler: BrokerProtocolHandler, wait_deliver: Any
    ) -> bool:
        # MQTT 3.1.1 hides that a live message is retained, and such a command must not run.
        message = wait_deliver.result()
        if message and message.topic.endswith("/commands") and message.publish_packet.retain_flag:
            for session, _ in self._subscriptions.get(message.topic, ()):
                if session.transitions.is_connected():
                    await self._get_handler(session).mqtt_publish(
                        message.topic, message.data, 0, True
                    )
            return True
        return bool(await super()._handle_message_delivery(client_session, handler, wait_deliver))

    async def _initialize_client_session(self, *args: Any, **kwargs: Any) -> Any:
        handler, session = await super()._initialize_client_session(*args, **kwargs)
        session.keep_alive = -(-3 * session.keep_alive // 2)  # the grace that MQTT asks for
        return handler, session


async def _serve(listen: str) -> None:
    host, port = split_address(listen)
    broker = _Broker(
        {
            "listeners": {
                "default": {"type": "tcp", "bind": f"[{host}]:{port}" if ":" in host else listen}
            },
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    try:
        await broker.start()
    except Exception as error:
        tell(False, f"it cannot listen on {listen}: {error.__cause__ or error}")
        sys.exit(1)
    tell(True)
    ending, beating = asyncio.Event(), asyncio.create_task(pulse())
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, ending.set)
    await ending.wait()
    beating.cancel()
    deadline = time.monotonic() + LAST_WORD_S
    while broker.has_more_to_say() and time.monotonic() < deadline:
        await asyncio.sleep(0.02)
    await asyncio.sleep(0.02)  # a message may be between the queue and its task
    os._exit(0)  # amqtt's own shutdown waits for every client


if __name__ == "__main__":
    logging.disable()
    uvloop.run(_serve(sys.argv[1]))
