"""Redundant inputs that stand as one contact: S11."""

from logic_traccion.line import Line, Reading, joined


def count(line: Line, vote: str) -> None:
    """S11: true when enough inputs are; false when, whatever the unreadable say, too few can be."""
    inputs, needs = line.site.votes[vote].inputs, line.site.votes[vote].needs
    serving = [point for point in inputs if not line.out_of_service[point]]
    needs = max(1, needs - (len(inputs) - len(serving)))  # 2 of 3 becomes 1 of 2
    # Events that a device kept through an outage are counted as they then stood.
    yes = tuple(point for point in serving if line.good(point) or line.was_true[point])
    blind = tuple(point for point in serving if line.good(point) is None and point not in yes)
    # One that stays unreadable sides with any that is true. Not at once: a device that has just
    # connected reports its inputs one by one, and a stuck one must not win alone (G2).
    partly_blind = 0 < len(blind) < len(serving)
    degraded = line.has_lasted(f"degraded {vote}", partly_blind, line.limits.discrepancy_ms)
    reported = all(line.readings[point].reported for point in inputs)
    if yes and len(yes) + len(blind) * degraded >= needs:
        line.readings[vote] = Reading(True, good=True, reported=True)
    elif serving and len(yes) + len(blind) < needs:
        line.readings[vote] = Reading(False, good=True, reported=True)
    else:
        last = line.readings.values.get(vote, Reading()).value if serving else None
        line.readings[vote] = Reading(last, good=False, reported=reported)
    line.out_of_service[vote] = () if serving else joined(line.out_of_service[p] for p in inputs)

    no = tuple(point for point in serving if line.good(point) is False)
    odd = min(yes, no, key=len) if yes and no else ()
    line.alarm_if_lasting(
        vote, "disagreement", odd + line.unreadable(serving), line.limits.discrepancy_ms
    )
