"""Whoever works the plant during a test: a person in the field, or a robot at the simulator."""

import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from gateway.commissioning.diagnosis import are_apart
from gateway.commissioning.words import Say
from mappings import cells
from mappings.points import INTEGERS, NUMBERS, Point
from mappings.problems import Unusable
from mappings.samples import CLOSED, OPEN, Value
from simulator.plant import Plant


class Skip(Exception):
    """This point is left for later."""

    left_changed = False  # an output, between its two orders


class Quit(Skip):
    """So are all the rest."""


class Hands(Protocol):
    def present(self, point: Point) -> Value:
        """What is true now of a contact or a position."""

    def bring(self, point: Point, state: Value) -> None: ...

    def has_done(self) -> bool:
        """Whether what was last asked for is known to have been done."""

    def applied(self, point: Point) -> Iterator[Value]:
        """Each true value of a number or a text, once it holds."""

    def leave(self, point: Point) -> None: ...

    def expects(self, point: Point, others: Sequence[str]) -> bool:
        """Whether other points rightly change with this one."""

    def allows(self, point: Point, effects: Sequence[str]) -> bool: ...

    def setting(self, point: Point, present: Value) -> Value:
        """Another value that is safe to write."""


class Person:
    def __init__(self, say: Say, stop: Callable[[], bool], tolerance: float) -> None:
        self._say, self._stop, self._tolerance, self._done = say, stop, tolerance, False
        self._lines: queue.Queue[str] = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def present(self, point: Point) -> Value:
        return self._value(point, self._say(f"present {point.type}"))

    def bring(self, point: Point, state: Value) -> None:
        self._prompt(self._say(f"bring {state}") + "\n")
        self._done = False

    def has_done(self) -> bool:
        self._done |= self._line(wait=False) is not None
        return self._done

    def applied(self, point: Point) -> Iterator[Value]:
        yield (first := self._value(point, self._say("value now", point.unit)))
        yield self._other(point, "value other", first)

    def leave(self, point: Point) -> None:
        """They have been asked to put it back."""

    def expects(self, point: Point, others: Sequence[str]) -> bool:
        return bool(self._value(Point("", "", "", "bool"), self._say("others", ", ".join(others))))

    def allows(self, point: Point, effects: Sequence[str]) -> bool:
        self._prompt("".join(f"    {text}\n" for text in effects) + self._say("allow", point.id))
        return self._line() == point.id

    def setting(self, point: Point, present: Value) -> Value:
        return self._other(point, "setting", present)

    def _other(self, point: Point, question: str, first: Value) -> Value:
        while True:
            value = self._value(point, self._say(question, point.unit))
            if are_apart(point, first, value, self._tolerance):
                return value
            print(self._say("too near", str(first)))

    def _value(self, point: Point, question: str) -> Value:
        while True:
            self._prompt(question)
            text = str(self._line())
            try:
                if point.type == "position":
                    return {"o": OPEN, "a": OPEN, "c": CLOSED}[text.lower()[:1]]
                if point.type in NUMBERS:
                    return cells.number(text)
                return cells.truth(text) if point.type == "bool" else text
            except (KeyError, Unusable):
                print(self._say("again"))

    def _prompt(self, text: str) -> None:
        while sys.stdin.isatty() and self._line(wait=False) is not None:
            pass  # an Enter that came late must not answer the next question
        print(f"  {text}", end="", flush=True)

    def _line(self, wait: bool = True) -> str | None:
        while not self._stop():
            try:
                text = self._lines.get(timeout=0.1 * wait)
            except queue.Empty:
                if not wait:
                    return None
                continue
            if text.lower() in ("skip", "saltar"):
                raise Skip
            if text.lower() in ("quit", "salir"):
                break
            return text
        raise Quit

    def _read(self) -> None:
        with open(0, "rb", 0, closefd=False) as keys:
            for line in keys:
                self._lines.put(line.decode(errors="replace").strip())
        self._lines.put("quit")


class Robot:
    """It changes only what one point reports, so nothing else has a reason to move."""

    def __init__(self, plant: Plant, force: Callable[[str, Value | None], None]) -> None:
        self._plant, self._force = plant, force

    def present(self, point: Point) -> Value:
        return self._plant.reported(point.id)

    def bring(self, point: Point, state: Value) -> None:
        self._force(point.id, state)

    def has_done(self) -> bool:
        return True

    def applied(self, point: Point) -> Iterator[Value]:
        """Two whose bytes all differ; then one that needs the type's sign, or its whole width."""
        raws: tuple[Value, ...] = (123.456, 654.321, -77.7)
        if point.type in INTEGERS:
            span = INTEGERS[point.type]
            raws = (0x0123, 0x0456, span.start // 8 * 5 or min(span.stop, 2**48) // 8 * 5 + 0x123)
        for raw in ("Ab", "cD") if point.type == "string" else raws:
            if (value := point.from_raw(raw)) is not None:
                self._force(point.id, value)
                yield value

    def leave(self, point: Point) -> None:
        self._force(point.id, None)

    def expects(self, point: Point, others: Sequence[str]) -> bool:
        return False

    def allows(self, point: Point, effects: Sequence[str]) -> bool:
        return True

    def setting(self, point: Point, present: Value) -> Value:
        raws = (23, 46) if point.type in INTEGERS else (0.25, 0.5)  # these fit a normalised value
        one, other = map(point.from_raw, ("Ab", "cD") if point.type == "string" else raws)
        return (other if one == present else one) or 0
