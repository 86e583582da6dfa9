"""A plain MQTT client that shares nothing with the product."""

import json
import threading

import paho.mqtt.client as mqtt

from tests.support.waiting import wait_for


class Bus:
    def __init__(self, port, site, login=None, tls=None):
        self.site = site
        self.latest, self.history = {}, []
        self.subscribed = threading.Event()
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.on_connect = lambda *_: client.subscribe(f"{site}/#", 1)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_message = self._on_message
        client.reconnect_delay_set(0.1, 0.1)
        client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        wait_for(self.subscribed.is_set)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _on_message(self, _client, _data, message):
        if not message.payload:
            self.latest.pop(message.topic.removeprefix(f"{self.site}/"), None)
        elif message.topic != f"{self.site}/commands":
            topic, payload = (
                message.topic.removeprefix(f"{self.site}/"),
                json.loads(message.payload),
            )
            self.history.append((topic, payload, message))
            self.latest[topic] = payload

    def __getitem__(self, topic):
        return wait_for(lambda: self.latest.get(topic))

    def all(self, topic):
        return [payload for name, payload, _ in list(self.history) if name == topic]

    def wait(self, topic, **fields):
        """The topic's message, once it has these fields."""

        def matching():
            payload = self.latest.get(topic)
            return payload if payload and payload | fields == payload else None

        try:
            return wait_for(matching)
        except AssertionError:
            raise AssertionError(
                f"{topic}: wanted {fields}, got {self.latest.get(topic)}"
            ) from None

    def beats(self, count):
        """Let the gateway send so many more heartbeats: all that it said before has then come."""
        seq = self["status"]["seq"]
        wait_for(lambda: self.latest["status"]["seq"] >= seq + count)

    def active_alarms(self):
        """But for those that a starved machine raises: late events look like a slow clock."""
        alarms = {topic: p for topic, p in dict(self.latest).items() if topic.startswith("alarms/")}
        alarms = {
            topic: p
            for topic, p in alarms.items()
            if not topic.endswith((".clock", ".budget_broken"))
        }
        return {topic.removeprefix("alarms/") for topic in alarms if alarms[topic]["active"]}
