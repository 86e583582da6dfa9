"""The life cycle of an alarm, after ISA-18.2 (A2). An event that has no entry changes nothing."""

from pasarela_bus.messages import AlarmState

_SILENCE: dict[str, AlarmState] = {"shelve": "shelved", "disable": "out_of_service"}

# `recur` is a new cause of one that is active. One that comes back into service goes to `normal`,
# and is raised from there if it is still active.
LIFE_CYCLE: dict[AlarmState, dict[str, AlarmState]] = {
    "normal": {"raise": "unacknowledged", **_SILENCE},
    "unacknowledged": {"acknowledge": "acknowledged", "clear": "returned", **_SILENCE},
    "acknowledged": {"recur": "unacknowledged", "clear": "normal", **_SILENCE},
    "returned": {"raise": "unacknowledged", "acknowledge": "normal", **_SILENCE},
    "shelved": {"unshelve": "normal", "expire": "normal", **_SILENCE},
    "out_of_service": {"enable": "normal"},
}
CALLING: tuple[AlarmState, ...] = ("unacknowledged", "returned")  # they want the operator
SILENCED: tuple[AlarmState, ...] = ("shelved", "out_of_service")
