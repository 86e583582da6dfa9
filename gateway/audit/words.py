"""The audit's words: Spanish, then English."""

from gateway.audit.findings import Finding
from gateway.audit.review import Review
from gateway.journal.tampering import Break
from gateway.reports.words import Say
from mappings.site import Language

# fmt: off
WORDS = {
    "title": ("Auditoría de tiempos", "Latency audit"),
    "budgets": ("Límites de tiempo", "Time budgets"),
    "chain": ("Cadena del diario", "The journal's chain"),
    "distributions": ("Distribuciones", "Distributions"),
    "violations": ("Incumplimientos", "Violations"), "none": ("Ninguno.", "None."),
    "more": ("Los {} incumplimientos restantes están en el CSV.",
             "The other {} violations are in the CSV."),
    "method": (
        "Cada caso se juzga por su peor extremo. Un límite sin casos queda sin medir, no cumplido.",
        "Each case is judged by its worst end. A budget with no cases is unmeasured, not met."),
    "legend": (
        "Rayado: tiempo no visto, que pudo transcurrir o no. Línea discontinua: el límite.",
        "Hatched: unseen time, which may or may not have passed. Dashed line: the limit."),
    # Budgets.
    "B1": ("paro → interruptores abiertos", "stop → breakers open"),
    "B2": ("corte → regeneración inhibida", "cut → regeneration inhibited"),
    "B3": ("suceso de seguridad → pantalla", "safety event → screen"),
    "B4": ("otro suceso → pantalla", "other event → screen"),
    "B5": ("mando → respuesta", "command → answer"),
    "B6": ("confirmación → campo", "confirmation → field"),
    "B7": ("pantalla nueva", "new screen"),
    "budget": ("Límite", "Budget"), "limit": ("Máx. ms", "Limit ms"), "cases": ("Casos", "Cases"),
    "worst": ("Peor", "Worst"), "over": ("Fuera", "Over"), "verdict": ("Resultado", "Verdict"),
    "left out": ("Sin juzgar", "Unjudged"),
    "met": ("cumplido", "met"), "violated": ("INCUMPLIDO", "VIOLATED"),
    "unmeasured": ("sin medir", "unmeasured"), "in_flight": ("en curso", "in flight"),
    # Cases.
    "cut": ("corte", "cut"), "regeneration": ("regeneración", "regeneration"),
    "alarm": ("alarma", "alarm"), "command": ("mando", "command"), "view": ("vista", "view"),
    "record": ("registro", "record"), "source": ("origen", "source"),
    "tag": ("hora del equipo", "device's time"), "slow": ("Etapa lenta", "Slow stage"),
    "last": ("último", "last"), "never": ("nunca terminó", "never ended"),
    "unbounded": ("inicio desconocido", "its beginning is unknown"),
    "after receipt": ("ms tras la recepción", "ms after receipt"),
    # Stages, and the moments that end them.
    "field": ("equipo y enlace", "device and link"),
    "loop": ("pasarela detenida", "gateway stalled"),
    "disk": ("disco", "disk"), "logic": ("lógica", "logic"),
    "order": ("envío de la orden", "sending the order"),
    "breaker": ("interruptor", "breaker"), "broker": ("broker", "broker"),
    "screen": ("pantalla", "screen"),
    "decided": ("decidido", "decided"), "sent": ("orden enviada", "order sent"),
    "confirmed": ("posición confirmada", "position confirmed"),
    "acknowledged": ("en el broker", "at the broker"), "drawn": ("dibujado", "drawn"),
    "stored": ("guardado", "stored"),
    # The chain.
    "intact": ("La cadena está íntegra: {:,} registros.", "The chain is intact: {:,} records."),
    "broken": ("LA CADENA ESTÁ ROTA: las cifras no son de fiar.",
               "THE CHAIN IS BROKEN: the figures cannot be trusted."),
    "saved": ("Cabezas guardadas que coinciden: {:,}.", "Saved heads that match: {:,}."),
    "no saved": (
        "Sin una cabeza guardada (--head) no se vería un final cortado ni una reescritura.",
        "With no saved head (--head), a cut-off tail or a full rewrite would not show."),
    "head is": ("Cabeza: {}", "Head: {}"),
    "lost": ("La pasarela tuvo que descartar {:,} registros: pueden faltar casos.",
             "The gateway had to drop {:,} records: cases may be missing."),
    "removed": ("La retención quitó el flujo {} hasta el registro {}.",
                "Retention has removed the {} stream up to record {}."),
    "set aside": ("{} guarda un diario anterior, dañado o sustituido, que no se revisó.",
                  "{} holds an earlier journal, damaged or replaced, which was not checked."),
    "empty": ("NO HAY NADA REGISTRADO EN ESE PERIODO. El diario va de {} a {}.",
              "NOTHING IS RECORDED IN THAT PERIOD. The journal runs from {} to {}."),
    "changed": ("El registro {} fue alterado o movido, o falta el anterior",
                "Record {} was changed or moved, or the one before it is gone"),
    "missing": ("Falta el registro {}", "Record {} is missing"),
    "rewritten": ("El registro {} no es el que se selló",
                  "Record {} is not the one that was sealed"),
    "ends": ("Los extremos anotados no coinciden con la cadena, en el registro {}",
             "The noted ends do not match the chain, at record {}"),
    "state": ("Los cortes y permisos guardados se alteraron, tras el registro {}",
              "The stored latches and permits were altered, after record {}"),
    "unreadable": ("No se puede leer a partir del registro {}", "Unreadable from record {}"),
    "head": ("La cabeza guardada del registro {} no está: el diario se cortó o se reescribió",
             "The saved head of record {} is not there: the journal was cut short or rewritten"),
}
# fmt: on


def saying(language: Language) -> Say:
    return lambda key: WORDS[key][language == "en"]


def number(ms: float | None) -> str:
    return "" if ms is None else f"{ms:.1f}" if ms < 100 else f"{ms:.0f}"


def between(least: float, most: float) -> str:
    return " … ".join(dict.fromkeys(map(number, (least, most))))


def duration(it: Finding) -> str:
    known = it.ended and it.bounded
    return f"{between(it.best_ms, it.worst_ms) if known else '≥ ' + number(it.best_ms)} ms"


def moments(it: Finding, say: Say) -> str:
    reached = (f"{say(name)} {number(ms)}" for name, ms in it.reached_ms.items() if ms is not None)
    return f"{say('after receipt')}: {', '.join(reached)}"


def blame(it: Finding, say: Say) -> str:
    notes = [f"{say('slow')}: {say(it.slowest)}"]
    if it.ended and it.points:
        notes.append(f"{say('last')}: {it.points[0]}")
    elif not it.ended and (it.points or (it.verdict == "violated" and it.slowest == "broker")):
        notes.append(": ".join(filter(None, [say("never"), ", ".join(it.points)])))
    return "; ".join(notes + [say("unbounded")] * (not it.bounded))


def located(it: Break, say: Say) -> str:
    return say(it.what).format(max(it.record, 1)) + (f": {it.note}" if it.note else ".")


def about_the_chain(review: Review, say: Say) -> list[str]:
    """The verdict comes first."""
    if review.breaks:
        lines = [say("broken"), *(located(it, say) for it in review.breaks)]
    else:
        lines = [say("intact").format(review.records)]
        lines.append(say("saved").format(review.saved) if review.saved else say("no saved"))
        lines += [say("head is").format(review.head)] * bool(review.head)
    if review.missed:
        lines.append(say("empty").format(*(review.shown(ms)[:19] for ms in review.missed)))
    lines += [say("lost").format(review.lost)] * bool(review.lost)
    lines += [say("removed").format(*it) for it in review.removed.items()]
    return lines + [say("set aside").format(name) for name in review.set_aside]


def scope(review: Review, say: Say) -> str:
    period = " … ".join(review.shown(ms)[:19] for ms in review.period or ())
    parts = [period, review.site.about.timezone, *review.scope.zones, *map(say, review.scope.kinds)]
    return " · ".join(filter(None, parts))


def summary(review: Review, say: Say) -> list[list[str]]:
    """A header, and a row a budget."""
    header = [say("budget"), say("limit"), say("cases"), "p50", "p99"]
    rows = [[*header, *map(say, ("worst", "over", "left out", "verdict"))]]
    for it in review.budgets:
        worst = "≥ " * bool(it.unfinished) + number(it.max_ms)
        figures = [it.limit_ms, it.count, number(it.p50_ms), number(it.p99_ms), worst]
        figures += [it.violations, it.unmeasured + it.in_flight]
        rows.append([f"{it.id} {say(it.id)}", *map(str, figures), say(it.verdict)])
    return rows
