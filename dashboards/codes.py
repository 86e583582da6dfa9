"""How states are stored for the dashboards. The history feed writes what the queries read."""

RESTATE_S = 10  # every state is written again this often, while the gateway runs
FRESH_S = 2 * RESTATE_S  # an older row says nothing of the present

# `last()` skips a row that lacks its field, so ignorance needs a number. These are over any
# reading, so that they win every `max()`.
NO_DATA = 10**15
ALARMED = 2 * NO_DATA  # an active alarm: a detector that burns out must not hide its fire
NEVER = 10**15  # the latency of what did not come to pass

# The gravest state of a kind has its highest code. All are over those of a contact or a position,
# so the `max()` of a state and the contacts behind it is that state, or else NO_DATA.
CODES: dict[str, dict[str | bool, int]] = {
    "power": {"dead": 10, "live": 11, "unknown": 12},
    "regeneration": {"allowed": 20, "inhibited": 21},
    "cz": {True: 30, False: 31},
    "cufs": {False: 40, True: 41},
    "cut": {False: 50, True: 51},
    "level": {"empty": 60, "normal": 61, "unknown": 62, "high": 63, "overflow": 64},
    "link": {True: 70, False: 71},
    "mode": {"control": 80, "shadow": 81, "monitor": 82},
}
