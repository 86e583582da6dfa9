"""Every kind of alarm: its priority (1 is the highest), its text, and what to do (A1)."""

from typing import NamedTuple


class Words(NamedTuple):
    text: str
    guidance: str


class Kind(NamedTuple):
    priority: int
    es: Words
    en: Words


KINDS = {
    "cut": Kind(
        1,
        Words(
            "Corte de corriente en {name}",
            "Confirme que sus secciones quedaron sin tensión y averigüe la causa en el lugar.",
        ),
        Words(
            "Power cut in {name}",
            "Confirm that its sections are dead, and find out the cause on the spot.",
        ),
    ),
    "command_failed": Kind(
        1,
        Words(
            "{name} no confirmó la orden",
            "Considere la vía con tensión. Opérelo en local o abra el siguiente hacia la fuente.",
        ),
        Words(
            "{name} did not confirm its order",
            "Treat the track as live. Operate it locally, or open the next towards the source.",
        ),
    ),
    "discrepancy": Kind(
        1,
        Words(
            "La tensión de {name} no concuerda con sus interruptores",
            "Considérela con tensión. Busque un tren que la puentee o una medición dañada.",
        ),
        Words(
            "The voltage of {name} does not agree with its switches",
            "Treat the section as live. Look for a train that bridges it, or a faulty measurement.",
        ),
    ),
    "bridging": Kind(
        1,
        Words(
            "{name} está cerrado junto a una sección sin tensión",
            "Un tren podría puentear las dos zonas. Abra el ITP antes de que pase alguno.",
        ),
        Words(
            "{name} is closed beside a dead section",
            "A train could bridge the two zones. Open the ITP before one passes.",
        ),
    ),
    "unreadable": Kind(
        2,
        Words(
            "No se puede leer {name}",
            "La pasarela no vería este paro. Avise a la estación y a mantenimiento.",
        ),
        Words(
            "{name} cannot be read",
            "The gateway would not see this stop. Tell the station, and maintenance.",
        ),
    ),
    "read_back": Kind(
        2,
        Words(
            "CZ o CUFS de {name} difieren entre el campo y la pasarela",
            "Rige el estado más restrictivo. Averigüe quién lo cambió fuera de la pasarela.",
        ),
        Words(
            "CZ or CUFS of {name} differ between the field and the gateway",
            "The more restrictive state holds. Find out who changed it outside the gateway.",
        ),
    ),
    "link_lost": Kind(
        2,
        Words(
            "Sin comunicación con {name}",
            "Sus datos no están vigentes y no recibe órdenes. Revise el equipo y la red.",
        ),
        Words(
            "No communication with {name}",
            "Its data is stale, and it takes no orders. Check the device and the network.",
        ),
    ),
    "journal_failed": Kind(
        2,
        Words(
            "La pasarela de {name} no puede escribir su diario",
            "Los cortes siguen operando. Libere espacio o repare el disco antes de reiniciarla.",
        ),
        Words(
            "The gateway of {name} cannot write its journal",
            "Cuts still work. Free space or mend the disk before you restart it.",
        ),
    ),
    "broker_lost": Kind(
        2,
        Words(
            "La pasarela de {name} perdió el bus MQTT",
            "Los cortes siguen operando, pero los suscriptores no los ven. Revise el bróker.",
        ),
        Words(
            "The gateway of {name} has lost the MQTT bus",
            "Cuts still work, but subscribers do not see them. Check the broker.",
        ),
    ),
    "history_delayed": Kind(
        3,
        Words(
            "El histórico de {name} no llega a InfluxDB",
            "Nada se pierde: espera en el diario. Revise InfluxDB y sus credenciales.",
        ),
        Words(
            "The history of {name} is not reaching InfluxDB",
            "Nothing is lost: it waits in the journal. Check InfluxDB and its credentials.",
        ),
    ),
}
