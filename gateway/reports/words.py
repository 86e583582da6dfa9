"""The reports' words: Spanish, then English."""

from collections.abc import Callable
from typing import TypeAlias

from mappings.site import Language

Say: TypeAlias = Callable[[str], str]

# fmt: off
WORDS = {
    "daily": ("Informe diario", "Daily report"),
    "handover": ("Entrega de turno", "Handover report"),
    "offline": (
        "La pasarela no estaba en marcha al final del periodo. Lo vigente es lo último que se "
        "supo: considere toda sección con tensión.",
        "The gateway was not running at the end of the period. What stands is the last that was "
        "known: treat every section as live."),
    "none": ("Nada.", "None."),
    "more": ("Las {} filas restantes están en el CSV.", "The other {} rows are in the CSV."),
    "signatures": ("Entrega,Recibe,Hora", "Handed over by,Taken over by,Time"),
    # Tables.
    "summary": ("Resumen", "Summary"), "cuts": ("Cortes", "Cuts"),
    "outages": ("Interrupciones", "Outages"), "floods": ("Avalanchas de alarmas", "Alarm floods"),
    "alarm-rate": ("Alarmas cada 10 minutos", "Alarms per 10 minutes"),
    "worst-alarms": ("Las diez alarmas más frecuentes", "The ten worst offenders"),
    "standing-alarms": ("Alarmas vigentes", "Standing alarms"), "alarms": ("Alarmas", "Alarms"),
    "pumps": ("Marcha de las bombas", "Pump run time"), "commands": ("Mandos", "Commands"),
    "tyres": ("Neumáticos por tren", "Tyres by train"), "standing": ("Vigente", "What stands"),
    "tyre-history": ("Historial de neumáticos", "Tyre history"),
    # Columns.
    "figure": ("Indicador", "Figure"), "value": ("Valor", "Value"), "what": ("Qué", "What"),
    "where": ("Dónde", "Where"), "detail": ("Detalle", "Detail"), "zone": ("Zona", "Zone"),
    "from": ("Desde", "From"), "to": ("Hasta", "To"), "seconds": ("Segundos", "Seconds"),
    "causes": ("Causas", "Causes"), "alarm": ("Alarma", "Alarm"), "times": ("Veces", "Times"),
    "share": ("% del total", "% of all"), "chatters": ("Intermitente", "Chatters"),
    "text": ("Texto", "Text"), "priority": ("Prioridad", "Priority"), "state": ("Estado", "State"),
    "hours": ("Horas", "Hours"), "user": ("Usuario", "User"), "time": ("Hora", "Time"),
    "first": ("Primera", "First"), "to clear": ("Normalizada en, s", "Cleared in, s"),
    "to acknowledge": ("Reconocida en, s", "Acknowledged in, s"), "action": ("Acción", "Action"),
    "answer": ("Respuesta", "Answer"), "reasons": ("Motivos", "Reasons"),
    "sump": ("Cárcamo", "Sump"), "pump": ("Bomba", "Pump"), "starts": ("Arranques", "Starts"),
    "minutes run": ("Minutos en marcha", "Minutes run"), "train": ("Tren", "Train"),
    "minutes unseen": ("Minutos sin datos", "Minutes unseen"), "low": ("Bajas", "Low"),
    "readings": ("Lecturas", "Readings"), "lowest": ("Mínima, bar", "Lowest, bar"),
    "last": ("Última, bar", "Last, bar"), "faulty": ("Erróneas", "Faulty"),
    "side": ("Lado", "Side"), "tyre": ("Neumático", "Tyre"),
    "bar": ("Presión, bar", "Pressure, bar"),
    # Figures.
    "priority 1": ("de prioridad 1", "of priority 1"),
    "priority 2": ("de prioridad 2", "of priority 2"),
    "priority 3": ("de prioridad 3", "of priority 3"),
    "mean rate": ("Media cada 10 min (meta: 1)", "Mean per 10 min (aim: 1)"),
    "peak rate": ("Máximo en 10 min (meta: 10)", "Most in 10 min (aim: 10)"),
    "busy slots": ("% de periodos con más de 10 (meta: 1)", "% of periods over 10 (aim: 1)"),
    "flood time": ("% del tiempo en avalancha (meta: 1)", "% of the time in flood (aim: 1)"),
    "chattering": ("Alarmas intermitentes", "Chattering alarms"),
    "stale": ("Activas por más de 24 h", "Active for over 24 h"),
    # Cells.
    "yes": ("sí", "yes"), "stands": ("sigue", "still stands"), "on board": ("a bordo", "on board"),
    "left": ("izquierdo", "left"), "right": ("derecho", "right"),
    "gateway": ("Pasarela detenida", "Gateway not running"),
    "link": ("Sin comunicación", "Link lost"), "dead": ("Sin tensión", "Dead"),
    "unknown": ("Desconocida: considérela con tensión", "Unknown: treat as live"),
    "accepted": ("aceptado, sin final", "accepted, with no end"),
    "done": ("hecho", "done"), "refused": ("rechazado", "refused"), "failed": ("falló", "failed"),
    "unacknowledged": ("sin reconocer", "unacknowledged"), "shelved": ("aplazada", "shelved"),
    "acknowledged": ("reconocida", "acknowledged"),
    "returned": ("normalizada, sin reconocer", "returned, unacknowledged"),
    "out_of_service": ("Fuera de servicio", "Out of service"),
    "permit": ("Permiso", "Permit"), "cut": ("Corte", "Cut"), "no CZ": ("Sin CZ", "No CZ"),
    "CUFS": ("CUFS", "CUFS"), "restriction": ("Restricción", "Restriction"),
    "stations hold": ("Estación con retención", "Station holds trains"),
    "stations skip": ("Estación sin parada", "Station is skipped"),
    "trains hold": ("Tren retenido", "Train held"),
    "trains withdraw": ("Tren por retirar", "Train to be withdrawn"),
    "sequence": ("Secuencia en marcha", "Sequence running"),
}
# fmt: on


def saying(language: Language) -> Say:
    return lambda key: WORDS[key][language == "en"]
