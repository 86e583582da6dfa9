"""The gateway itself: the strip that heads every dashboard, and its own page."""

from dashboards import alarms, looks, options, queries
from dashboards.board import STEP, WIDTH, Board, Text
from dashboards.codes import NEVER, RESTATE_S
from dashboards.fields import defaults, dress
from dashboards.looks import RED, UNMEASURED
from dashboards.queries import PERIOD, PRESENT, Query, source
from dashboards.signals import Signal, state
from mappings.budgets import limits_ms

DOWN = (
    "SIN DATOS: pasarela caída o histórico atrasado",
    "NO DATA: gateway down or history behind",
    RED,
)
UNFINISHED = {NEVER: ("NO SE CUMPLIÓ", "NEVER DONE", RED)}

# Each budget's name, and what our figure spans.
BUDGETS: dict[str, tuple[Text, Text]] = {
    "B1": (("corte", "cut"), (
        "Del primer instante posible de su causa al último interruptor reportado abierto.",
        "From the earliest that its cause can have been to its last switch being reported open.")),
    "B2": (("regeneración", "regeneration"), (
        "De una entrada a que el broker confirma la regeneración inhibida.",
        "From an input to the broker's acknowledgement of regeneration inhibited.")),
    "B3": (("suceso de seguridad en pantalla", "safety event on screen"), (
        "De una entrada a su alarma de seguridad en la última pantalla.",
        "From an input to its safety alarm on the last screen.")),
    "B4": (("otro suceso en pantalla", "other event on screen"), (
        "De una entrada a su alarma en la última pantalla.",
        "From an input to its alarm on the last screen.")),
    "B5": (("respuesta a un mando", "command answered"), (
        "De la recepción de un mando de dos pasos a que el broker confirma su primera respuesta.",
        "From the receipt of a two-step command to the broker having its first reply.")),
    "B6": (("mando al campo", "command to the field"), (
        "De la recepción de una confirmación al envío de sus primeras órdenes.",
        "From the receipt of a confirmation to the sending of its first orders.")),
    "B7": (("pantalla nueva", "new screen"), (
        "Del cambio de vista en la consola a que queda dibujada.",
        "From a change of view in the console to its being drawn.")),
}  # fmt: skip


def strip(board: Board) -> None:
    site, say = board.site, board.say
    signals = [
        state("mode", site.id, say(("Estado", "State"))),
        Signal(
            "count", "alarms", say(("Alarmas activas", "Active alarms")), "number", normal=(0, 0)
        ),
        Signal(
            "count",
            "unread",
            say(("Puntos sin datos", "Points with no data")),
            "number",
            normal=(0, 0),
        ),
    ]
    beats = source(site, "health", PRESENT)
    ahead = source(site, "health", f"time >= now() + {RESTATE_S}s")
    asked = [
        queries.present(site, signals),
        # A screen that has stopped refreshing shows an old time.
        Query(f'SELECT last("at") {beats}', "at"),
        Query(f'SELECT count("mode") {ahead}', "ahead"),
    ]
    panel = board.add("stat", ("Pasarela", "Gateway"), asked, (WIDTH, 3), signals, DOWN)
    dress(panel, "at", unit="time:YYYY-MM-DD HH:mm:ss", displayName=say(("Datos de", "Data as of")))
    warning = say(("RELOJ ADELANTADO: no confíe", "CLOCK AHEAD: do not trust"))
    dress(panel, "ahead", thresholds=looks.thresholds((0, 0), RED), displayName=warning)


def health(board: Board) -> None:
    site = board.site
    links = [state("link", id_) for id_ in site.devices]
    board.tiles(("Enlaces", "Links"), links)
    limits = limits_ms(site)
    for id_, (name, span) in BUDGETS.items():
        rows = source(site, "latencies", f"\"budget\" = '{id_}'", PERIOD)
        worst = Query(
            f'SELECT max("ms") {rows}', board.say(("peor del periodo", "worst in period"))
        )
        panel = board.add("stat", (f"{id_} {name[0]}", f"{id_} {name[1]}"), [worst], (6, 3))
        panel.title, panel.description = f"{panel.title} ≤ {limits[id_]} ms", board.say(span)
        fields = defaults(panel)
        fields.unit, fields.no_value = "ms", board.say(UNMEASURED)
        fields.mappings = looks.mappings(UNFINISHED, board.language, UNMEASURED)
        fields.thresholds = looks.thresholds((0, limits[id_]), RED)
    late = " OR ".join(f'("budget" = \'{id_}\' AND "ms" > {ms})' for id_, ms in limits.items())
    title = ("Fuera de límite", "Over budget")
    panel = alarms.log(board, title, "latencies", "budget subject stage ms", f"({late})")
    dress(panel, "ms", unit="ms", mappings=looks.mappings(UNFINISHED, board.language))

    rows = source(site, "latencies", f'"ms" < {NEVER}', PERIOD)
    query = Query(f'SELECT "ms" {rows} GROUP BY "budget"', "$tag_budget")
    panel = board.add("timeseries", ("Latencias", "Latencies"), [query], (12, 8), absent=UNMEASURED)
    defaults(panel).unit, defaults(panel).custom = "ms", options.DOTS
    for title, measurement, field in (
        (("Retraso del lazo", "Loop lag"), "health", "loop_lag_ms"),
        (("Mensajes en espera del bus", "Messages waiting for the bus"), "health", "bus_backlog"),
        (("Registros en espera del disco", "Records waiting for disk"), "health", "journal_queue"),
        (("Registros en espera de InfluxDB", "Records waiting for InfluxDB"), "feed", "backlog"),
        (("Retraso del histórico", "History's delay"), "feed", "delay_ms"),
    ):
        rows = source(site, measurement, PERIOD)
        query = Query(f'SELECT max("{field}") {rows} GROUP BY time($__interval) fill(null)', field)
        panel = board.add("timeseries", title, [query], (12, 8))
        panel.interval, defaults(panel).unit = STEP, "ms" if field.endswith("_ms") else "short"
    board.timeline(("Enlaces", "Links"), [state("mode", site.id), *links])
    alarms.standing(board, "journal_failed", "broker_lost", "history_delayed", "link_lost", "clock")
