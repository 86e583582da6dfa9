"""How an order is given and followed: G2, G5 and G6."""

from collections.abc import Collection, Iterator

from logic_traccion.decisions import Causes, Order, Outcome, Result
from logic_traccion.line import ALL, Line
from logic_traccion.plans import Job, Want
from logic_traccion.refusals import Reason, Refusal
from mappings.samples import CLOSED, Value


def order(line: Line, want: Want, rule: str, causes: Causes, once: bool = False) -> None:
    """G6: `monitor` gives no order, `shadow` records it, and only `control` sends it."""
    (subject, point, value), mode = want, line.site.about.mode
    if mode == "monitor":
        return
    if not line.site.points[point].orderable:
        if mode == "control":
            line.failed[point], line.given_up[point] = value, "stuck"
        return
    line.acts.append(Order(subject, point, value, rule, causes, mode == "control", once))
    if mode != "control":
        return
    for job in line.jobs[ALL]:  # the later order wins; a closing never gets to be the later one
        if any(other.point == point and other.value != value for other in job.wants):
            end_job(line, job, Refusal("G4", Reason.OVERTAKEN, subject))
    line.awaited[point] = value
    line.start_timer(f"feedback {point}", line.limits.feedback_ms)
    if value == CLOSED:
        line.closing[point] = True
        line.start_timer(f"closing {point}", line.limits.feedback_ms)


def holds(line: Line, point: str, value: Value) -> bool:
    """Whether the field reports a state, with no order of ours on its way to change it."""
    if line.good(point) != value or line.awaited[point] not in (None, value):
        return False
    return value == CLOSED or not line.closing[point]


def follow_order(line: Line, subject: str, point: str, alarm: str) -> None:
    """G5: an order succeeds only when the field reports the new state, and in time."""
    if line.closing[point] and (line.good(point) == CLOSED or line.expired[f"closing {point}"]):
        line.closing[point] = False
        line.stop_timer(f"closing {point}")
    if (wanted := line.awaited[point]) is not None:
        done = holds(line, point, wanted)
        if done or line.expired[f"feedback {point}"]:
            line.acts.append(Outcome(subject, point, wanted, done))
            line.awaited[point], line.failed[point] = None, None if done else wanted
            line.given_up[point] = (
                None if done else "stuck" if line.linked(point) else "unreachable"
            )
            line.stop_timer(f"feedback {point}")
    elif line.failed[point] is not None and line.good(point) == line.failed[point]:
        line.failed[point] = line.given_up[point] = None
    if line.given_up[point] == "unreachable" and line.linked(point):
        line.given_up[point] = None  # it has had no chance to obey yet
    if alarm:
        line.alarm(subject, alarm, line.failed[point] is not None)


def insist(line: Line, want: Want, rule: str, causes: Causes, suspect: bool = False) -> None:
    """Order a restrictive state unless it is known to hold, for as long as there is cause.

    `suspect` says that something else shows that it may have stopped holding.
    """
    _, point, value = want
    again = f"again {point}"
    if not causes or holds(line, point, value):
        line.served[point], line.ordered_for[point] = causes, ()
        line.stop_timer(again)
        return
    if line.good(point) is None and set(causes) <= set(line.served[point]) and not suspect:
        return  # G2: it was seen to hold, and only the data has been lost since
    line.served[point] = ()
    if not line.readings[point].reported and line.restored.issuperset(causes):
        return  # G2: after a restart, look before ordering
    if line.awaited[point] == value:
        if not line.ordered_for[point]:
            line.start_timer(again, line.limits.feedback_ms)
        line.ordered_for[point] = causes
    elif not line.ordered_for[point] or (line.expired[again] and line.linked(point)):
        line.ordered_for[point] = causes
        order(line, want, rule, causes)
        if line.awaited[point] == value:
            line.start_timer(again, line.limits.feedback_ms)


def reasons_not_to_order(line: Line, subject: str, point: str) -> Iterator[Refusal]:
    """For an order that goes out once: it needs a link now, and no other order under way."""
    if line.unconfirmed[ALL]:
        yield Refusal("T13", Reason.UNCONFIRMED, line.site.id)
    if not line.site.points[point].orderable:
        yield Refusal("G5", Reason.NOT_ORDERABLE, subject)
    elif not line.linked(point):
        yield Refusal("G5", Reason.LINK_DOWN, line.site.points[point].device)
    if line.awaited[point] is not None:
        yield Refusal("G4", Reason.BUSY, subject)


def ask_for(line: Line, want: Want, rule: str, user: str, once: bool) -> Want:
    """Give a command's order, unless the state holds or is on its way already."""
    if holds(line, want.point, want.value):
        line.failed[want.point] = line.given_up[want.point] = None
    elif line.awaited[want.point] != want.value:
        order(line, want, rule, (user,), once)
    return want


def keep_open(line: Line, switches: Collection[str], subject: str) -> None:
    """G4: an opening ends every closing of these switches that has yet to be ordered."""
    line.restrict(*switches)
    for job in line.jobs[ALL]:
        if any(switch in switches for switch in job.then_close):
            end_job(line, job, Refusal("G4", Reason.OVERTAKEN, subject))


def end_job(line: Line, job: Job, *reasons: Refusal) -> None:
    line.jobs[ALL] = tuple(other for other in line.jobs[ALL] if other.timer != job.timer)
    line.stop_timer(job.timer)
    if reasons and job.on_failure and line.site.about.mode == "control":
        table, id_ = job.on_failure
        line.kept[table][id_] = False
    if not job.sequence:
        line.acts.append(Result(job.command, reasons))
    elif run := line.runs[job.sequence]:
        line.runs[job.sequence] = run._replace(outcome=reasons)
