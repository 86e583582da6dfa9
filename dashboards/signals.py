"""One thing to show: a point, or a state that the gateway concludes."""

from collections.abc import Iterable
from typing import NamedTuple

from mappings.site import Site


class Signal(NamedTuple):
    kind: str  # these two are its tags in `states`
    id: str
    label: str
    look: str  # a key of `looks.LOOKS`
    unit: str = ""
    when: tuple[str, str] | None = None  # a variable, and the choice under which it shows
    normal: tuple[float, float] | None = None  # a number outside this needs attention

    @property
    def series(self) -> str:
        return f"{self.kind}:{self.id}"


def state(kind: str, id_: str, label: str = "") -> Signal:
    return Signal(kind, id_, label or id_, kind)


def point(site: Site, id_: str, label: str = "", look: str = "") -> Signal:
    it = site.points[id_]
    look = look or (it.type if it.type in ("bool", "position", "string") else "number")
    return Signal("point", id_, label or it.description or id_, look, it.unit)


def points(site: Site, ids: Iterable[str | None], look: str = "") -> list[Signal]:
    """The layout may leave a key out, or name a vote in place of its inputs."""
    return [point(site, it, look=look) for id_ in ids if id_ for it in site.behind(id_)]


def labelled(site: Site, ids: Iterable[tuple[str, str | None]], look: str = "") -> list[Signal]:
    return [point(site, id_, label, look) for label, id_ in ids if id_]


def under(variable: str, choice: str, signals: Iterable[Signal]) -> list[Signal]:
    return [signal._replace(when=(variable, choice)) for signal in signals]
