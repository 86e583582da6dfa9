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
    "unprotected": Kind(
        1,
        Words(
            "{name} está en CUFS y la pasarela no podría cortarla",
            "Un ruptor podría no cortar. Retire el CUFS de inmediato, o corte la zona en local.",
        ),
        Words(
            "{name} is under CUFS, and the gateway could not cut it",
            "A ruptor may cut nothing. Take CUFS off at once, or cut the zone locally.",
        ),
    ),
    "permit_at_risk": Kind(
        1,
        Words(
            "Hay un permiso en {name} y no consta que esté sin tensión",
            "Ordene de inmediato a los titulares que se alejen de la barra guía.",
        ),
        Words(
            "{name} is under a permit, and is not known to be dead",
            "Tell its holders at once to stand clear of the guide bar.",
        ),
    ),
    "short_circuit": Kind(
        1,
        Words(
            "Cortocircuito en {name}",
            "Aísle la sección y mande a inspeccionarla. Rearme cuando desaparezca la causa.",
        ),
        Words(
            "Short circuit on {name}",
            "Isolate the section, and have it inspected. Reset it when the cause is gone.",
        ),
    ),
    "cu_test_failed": Kind(
        1,
        Words(
            "El lazo de corte de {name} no pasó la prueba",
            "No confíe en el lazo hasta que mantenimiento revise los alimentadores indicados.",
        ),
        Words(
            "The emergency loop of {name} failed its test",
            "Do not rely on the loop until maintenance has seen to the feeders named.",
        ),
    ),
    "power_lost": Kind(
        2,
        Words(
            "{name} perdió la tensión sin orden de la pasarela",
            "Los trenes quedan retenidos antes del tramo. Busque qué disparó antes de cerrar.",
        ),
        Words(
            "{name} has lost power with no order from the gateway",
            "Trains are held before it. Find out what tripped before you close anything.",
        ),
    ),
    "broken_guide_bar": Kind(
        2,
        Words(
            "Barra guía rota en {name}",
            "La velocidad queda restringida. Avise a vías y rearme tras la reparación.",
        ),
        Words(
            "Broken guide bar on {name}",
            "Speed is restricted. Call the track gang, and reset it after the repair.",
        ),
    ),
    "cufs": Kind(
        2,
        Words(
            "{name} está en CUFS",
            "Solo la pasarela corta esta zona. Retire el CUFS en cuanto se repare el lazo.",
        ),
        Words(
            "{name} is under CUFS",
            "Only the gateway cuts this zone. Take CUFS off as soon as the loop is mended.",
        ),
    ),
    "out_of_service": Kind(
        2,
        Words(
            "{name} está fuera de servicio",
            "Esta entrada no protege. Devuélvala al servicio en cuanto se repare.",
        ),
        Words(
            "{name} is out of service",
            "This input protects nothing. Put it back as soon as it is mended.",
        ),
    ),
    "position": Kind(
        2,
        Words(
            "No se conoce la posición de {name}",
            "Considérelo cerrado. Mande a verificarlo en el lugar.",
        ),
        Words(
            "The position of {name} is not known",
            "Treat it as closed. Have it checked on the spot.",
        ),
    ),
    "substation_out": Kind(
        2,
        Words(
            "{name} está fuera de servicio",
            "La tracción queda reducida en sus secciones. Revise su alimentador y sus alarmas.",
        ),
        Words(
            "{name} is out of service",
            "Traction is reduced in its sections. Check its feeder and its alarms.",
        ),
    ),
    "equipment": Kind(
        3,
        Words(
            "Alarma de equipo en {name}",
            "Avise a mantenimiento, con los contactos que indican las causas.",
        ),
        Words(
            "Equipment alarm at {name}", "Tell maintenance, with the contacts that the causes name."
        ),
    ),
    "write_failed": Kind(
        3,
        Words("{name} no tomó el valor ordenado", "Revise el equipo y su cableado."),
        Words("{name} did not take its ordered value", "Check the equipment and its wiring."),
    ),
    "commands_rejected": Kind(
        3,
        Words(
            "La pasarela de {name} está rechazando muchos mandos",
            "Ninguno se ejecuta. Busque en el bróker quién los envía.",
        ),
        Words(
            "The gateway of {name} is rejecting many commands",
            "None of them runs. Find out at the broker who sends them.",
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
