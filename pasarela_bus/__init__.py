"""Pasarela's public Python API: the messages on its bus, and a subscriber that is safe to trust."""

from pasarela_bus.messages import (
    Alarm,
    Device,
    Effect,
    Gap,
    LoopTest,
    Message,
    Permits,
    Point,
    Reason,
    Reply,
    Restriction,
    Restrictions,
    Section,
    Services,
    Station,
    Status,
    Zone,
)
from pasarela_bus.subscriber import Subscriber

__all__ = [
    "Alarm",
    "Device",
    "Effect",
    "Gap",
    "LoopTest",
    "Message",
    "Permits",
    "Point",
    "Reason",
    "Reply",
    "Restriction",
    "Restrictions",
    "Section",
    "Services",
    "Station",
    "Status",
    "Subscriber",
    "Zone",
]
