"""Listens for our own heartbeat, because a broker acknowledges what its ACL drops."""

from paho.mqtt.client import MQTTMessage

from gateway.bus.lane import Lane

DOUBT_BEATS, ALARM_BEATS = 4, 20


class Echo:
    def __init__(self, safety: Lane, telemetry: Lane, topic: str, boot: str) -> None:
        self._safety, self._telemetry, self._boot = safety, telemetry, boot.encode()
        self._unheard, self._ever = 0, False
        telemetry.subscriptions[topic] = self._hear

    @property
    def stale(self) -> bool:
        """The broker may hold states of this boot whose changes it has dropped."""
        return self._ever and self._unheard >= DOUBT_BEATS

    def before_beat(self) -> None:
        if not self._safety.connected:  # that is another alarm, and all is said again after it
            self._unheard = 0
        elif self._telemetry.subscribed and self._safety.idle:
            self._unheard += 1
            if self._unheard == ALARM_BEATS:
                self._safety.on_change(False, "the broker drops what we publish: check its ACL")

    def _hear(self, message: MQTTMessage) -> None:
        if message.retain or self._boot not in message.payload:
            return
        unheard, self._unheard, self._ever = self._unheard, 0, True
        if unheard >= DOUBT_BEATS:
            self._safety.say_again()
            self._telemetry.say_again()
        if unheard >= ALARM_BEATS and self._safety.connected:
            self._safety.on_change(True, "")
