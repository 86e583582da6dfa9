"""Pasarela's public Python API: the messages on its bus, and a subscriber that is safe to trust."""

from pasarela_bus.messages import (
    Alarm,
    Device,
    Gap,
    Message,
    Point,
    Section,
    Station,
    Status,
    Zone,
)
from pasarela_bus.subscriber import Subscriber

__all__ = [
    "Alarm",
    "Device",
    "Gap",
    "Message",
    "Point",
    "Section",
    "Station",
    "Status",
    "Subscriber",
    "Zone",
]
