"""Signs a user's commands, sends them, and follows their replies."""

import contextlib
import queue
from collections.abc import Iterator, Mapping
from typing import Any, Self

import msgspec
import paho.mqtt.client as mqtt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from paho.mqtt.enums import CallbackAPIVersion

from gateway.bus.publisher import broker_address
from gateway.commands.tokens import sign
from mappings.problems import Unusable
from mappings.sequences import parse_step
from mappings.site import Site
from pasarela_bus import Reply

ANSWER_S = 5.0


class Client:
    def __init__(self, site: Site, user: str, key: Ed25519PrivateKey) -> None:
        self._site, self._user, self._key = site, user, key
        self._inbox: queue.Queue[Reply | None] = queue.Queue()
        self._mqtt = mqtt.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)

    def __enter__(self) -> Self:
        address, client = broker_address(self._site), self._mqtt
        client.username_pw_set(address.user, address.password)
        client.on_connect = lambda *_: client.subscribe(f"{self._site.id}/replies/{self._user}", 1)  # type: ignore[assignment]
        client.on_subscribe = lambda *_: self._inbox.put(None)
        client.on_message = lambda _client, _data, message: self._receive(bytes(message.payload))
        try:
            client.connect(address.host, address.port)
            client.loop_start()
            self._inbox.get(timeout=ANSWER_S)
        except (OSError, queue.Empty):
            self.__exit__()
            raise Unusable(
                f"The broker at {address.url} does not let us in. Nothing was sent.",
                "Check that it is running, and the site's [mqtt].",
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._mqtt.disconnect()
        self._mqtt.loop_stop()

    def send(
        self, action: str, target: str, args: Mapping[str, Any], confirm: str | None = None
    ) -> Iterator[Reply]:
        """Each reply, up to the one that ends this step."""
        id_, token = sign(self._key, self._user, self._site.id, action, target, args, confirm)
        self._mqtt.publish(f"{self._site.id}/commands", token, qos=1)
        patience = ANSWER_S
        while True:
            try:
                reply = self._inbox.get(timeout=patience)
            except queue.Empty:
                raise Unusable(
                    "The gateway did not answer. The command may or may not have run.",
                    "Look at the line. Check that the gateway runs, and that it knows your key.",
                ) from None
            if reply and reply.id == id_:
                yield reply
                if reply.status != "accepted":
                    return
                patience += 2 * (1 + len(reply.effects)) * self._site.rules.feedback_ms / 1000
                if action == "sequence.run":
                    steps = map(parse_step, self._site.sequences[target].steps)
                    patience += sum(float(step.value) for step in steps if step.action == "wait")

    def _receive(self, payload: bytes) -> None:
        with contextlib.suppress(ValueError, msgspec.DecodeError):
            self._inbox.put(msgspec.json.decode(payload, type=Reply))


class Reporter:
    """Sends train reports as a CBTC would: it connects by itself, and waits for no reply."""

    def __init__(self, site: Site, user: str, key: Ed25519PrivateKey) -> None:
        self._site, self._user, self._key = site, user, key
        self._mqtt = mqtt.Client(CallbackAPIVersion.VERSION2)

    def __enter__(self) -> Self:
        address = broker_address(self._site)
        self._mqtt.username_pw_set(address.user, address.password)
        self._mqtt.reconnect_delay_set(1, 1)
        self._mqtt.max_queued_messages_set(1000)
        self._mqtt.connect_async(address.host, address.port)
        self._mqtt.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._mqtt.disconnect()
        self._mqtt.loop_stop()

    def report(self, train: int, args: Mapping[str, Any]) -> None:
        _, token = sign(
            self._key, self._user, self._site.id, "train.report", str(train), args, None
        )
        self._mqtt.publish(f"{self._site.id}/commands", token, qos=1)
