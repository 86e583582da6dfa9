"""How an order is given and followed: G2, G5 and G6."""

from logic_traccion.decisions import Causes, Order, Outcome
from logic_traccion.line import Line
from mappings.samples import Value


def order(line: Line, subject: str, point: str, value: Value, rule: str, causes: Causes) -> None:
    """G6: `monitor` gives no order, `shadow` records it, and only `control` sends it."""
    mode = line.site.about.mode
    if mode == "monitor":
        return
    if line.site.points[point].orderable:
        line.acts.append(Order(subject, point, value, rule, causes, send=mode == "control"))
        if mode == "control":
            line.awaited[point] = value
            line.start_timer(f"feedback {point}", line.limits.feedback_ms)
    elif mode == "control":
        line.failed[point] = value


def follow_order(line: Line, subject: str, point: str) -> None:
    """G5: an order succeeds only when the field reports the new state, and in time."""
    if (wanted := line.awaited[point]) is not None:
        done = line.good(point) == wanted
        if done or line.expired[f"feedback {point}"]:
            line.acts.append(Outcome(subject, point, wanted, done))
            line.awaited[point], line.failed[point] = None, None if done else wanted
            line.stop_timer(f"feedback {point}")
    elif line.failed[point] is not None and line.good(point) == line.failed[point]:
        line.failed[point] = None
    line.alarm(subject, "command_failed", line.failed[point] is not None)


def insist(line: Line, subject: str, point: str, value: Value, rule: str, causes: Causes) -> None:
    """Order a restrictive state unless it is known to hold, for as long as there is cause."""
    again = f"again {point}"
    if not causes or line.good(point) == value:
        line.served[point], line.ordered_for[point] = causes, ()
        line.stop_timer(again)
        return
    if line.good(point) is None and set(causes) <= set(line.served[point]):
        return  # G2: it was seen to hold, and only the data has been lost since
    if not line.readings[point].reported and line.restored.issuperset(causes):
        return  # G2: after a restart, look before ordering
    if line.awaited[point] == value:
        line.ordered_for[point] = causes
    elif not line.ordered_for[point] or (line.expired[again] and line.linked(point)):
        line.ordered_for[point] = causes
        order(line, subject, point, value, rule, causes)
        if line.awaited[point] == value:
            line.start_timer(again, line.limits.feedback_ms)
