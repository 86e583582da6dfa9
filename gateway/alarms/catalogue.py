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
    "lagging": Kind(
        2,
        Words(
            "{name} responde, pero con retraso",
            "No prueba que una sección esté sin tensión, y un corte puede tardar. Revise la red.",
        ),
        Words(
            "{name} answers, but late",
            "It proves no section dead, and a cut may be slow. Check the device and the network.",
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
    "budget_broken": Kind(
        3,
        Words(
            "{name}: se excedió el tiempo {budget} ({limit_ms} ms) en {subject}",
            "Avise a mantenimiento. pasarela audit muestra qué etapa fue la lenta.",
        ),
        Words(
            "{name}: time budget {budget} ({limit_ms} ms) was broken by {subject}",
            "Tell maintenance. pasarela audit shows which stage was slow.",
        ),
    ),
    "records_lost": Kind(
        3,
        Words(
            "La pasarela de {name} borró {records} registros antes de su plazo",
            "Amplíe su presupuesto de disco en [retention], o libere espacio.",
        ),
        Words(
            "The gateway of {name} removed {records} records before their time",
            "Raise its disk budget in [retention], or free some space.",
        ),
    ),
    "journal_replaced": Kind(
        2,
        Words(
            "El diario de la pasarela de {name} se dañó y quedó apartado",
            "Revise el disco, y conserve la carpeta apartada para la auditoría.",
        ),
        Words(
            "The journal of the gateway of {name} was damaged, and is set aside",
            "Check the disk, and keep the folder that was set aside for the auditors.",
        ),
    ),
    "unconfirmed": Kind(
        1,
        Words(
            "La pasarela de {name} no sabe qué permisos de vía siguen vigentes",
            "No da CZ ni cierra nada hasta que un supervisor los confirme con permits.confirm.",
        ),
        Words(
            "The gateway of {name} does not know which track permits stand",
            "It gives no CZ and closes nothing until a supervisor gives permits.confirm.",
        ),
    ),
    "clock_stepped": Kind(
        3,
        Words(
            "El reloj de la pasarela de {name} saltó {step_ms} ms",
            "Los cortes no dependen de él; las horas y los mandos, sí. Revise su sincronización.",
        ),
        Words(
            "The clock of the gateway of {name} was stepped by {step_ms} ms",
            "Cuts do not depend on it; times and commands do. Check its time source.",
        ),
    ),
    "election_lost": Kind(
        2,
        Words(
            "La pasarela de {name} no está segura de ser la activa",
            "Los cortes siguen operando; los mandos permisivos se rechazan. Revise etcd y su red.",
        ),
        Words(
            "The gateway of {name} is not sure that it is the active one",
            "Cuts still work; permissive commands are refused. Check etcd and its network.",
        ),
    ),
    "standby_lost": Kind(
        3,
        Words(
            "La pasarela de {name} no tiene respaldo",
            "Ninguna otra la relevaría. Arranque la de respaldo, o revise su red.",
        ),
        Words(
            "The gateway of {name} has no standby",
            "No other would take over. Start the standby, or check its network.",
        ),
    ),
    "taken_over": Kind(
        3,
        Words(
            "Otra pasarela de {name} tomó el control",
            "Repita los mandos que quedaron sin respuesta, y averigüe qué pasó con la anterior.",
        ),
        Words(
            "Another gateway of {name} has taken over",
            "Give again any command that got no answer, and find out what befell the other.",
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
    "console_failed": Kind(
        2,
        Words(
            "La consola de {name} no está en servicio",
            "Los cortes siguen operando. Use pasarela watch y pasarela command mientras tanto.",
        ),
        Words(
            "The console of {name} is not in service",
            "Cuts still work. Use pasarela watch and pasarela command meanwhile.",
        ),
    ),
    "certificate_expiring": Kind(
        3,
        Words(
            "Un certificado de {name} está por vencer, o ya venció",
            "Avise a mantenimiento: una vez vencido, su enlace no podrá volver a conectarse.",
        ),
        Words(
            "A certificate of {name} is about to expire, or has",
            "Tell maintenance: once it has expired, its link cannot connect again.",
        ),
    ),
    "metrics_failed": Kind(
        3,
        Words(
            "Las métricas de {name} no están en servicio",
            "Avise a mantenimiento. La protección y las pantallas no se ven afectadas.",
        ),
        Words(
            "The metrics of {name} are not in service",
            "Tell maintenance. Protection and the screens are not affected.",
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
    "fire": Kind(
        1,
        Words(
            "Incendio en {name}: {place}",
            "Los trenes pasan sin parar. Avise a bomberos, desaloje y revise las propuestas.",
        ),
        Words(
            "Fire at {name}: {place}",
            "Trains skip it. Call the fire brigade, evacuate, and go through the proposals.",
        ),
    ),
    "train_fire": Kind(
        1,
        Words(
            "Incendio en el tren {name}, carro {car}, PK {pk}",
            "Queda retenido en su próxima estación. Desalójelo allí y avise a bomberos.",
        ),
        Words(
            "Fire on train {name}, car {car}, PK {pk}",
            "It is held at its next station. Evacuate it there, and call the fire brigade.",
        ),
    ),
    "earthquake": Kind(
        1,
        Words(
            "Alerta sísmica en {name}",
            "Ponga DBO en toda la línea. Mande a revisar las vías antes de retirarlo.",
        ),
        Words(
            "Seismic alarm on {name}",
            "Put DBO on the whole line. Have the tracks inspected before you release it.",
        ),
    ),
    "sump_overflow": Kind(
        1,
        Words(
            "Desbordamiento en {name}",
            "Las estaciones vecinas retienen sus trenes. Mande a bombear y valore cortar la zona.",
        ),
        Words(
            "{name} is overflowing",
            "The stations on either side hold their trains. Send pumps, and consider a cut.",
        ),
    ),
    "sump_high": Kind(
        2,
        Words(
            "Nivel alto en {name}",
            "La velocidad queda restringida. Revise sus bombas y rearme cuando baje el nivel.",
        ),
        Words(
            "High level in {name}",
            "Speed is restricted. Check its pumps, and reset it when the level has fallen.",
        ),
    ),
    "low_tyre": Kind(
        2,
        Words(
            "Neumático bajo en {name}: tren {train}, lado {side}, número {tyre}, {bar} bar",
            "Avise al conductor y mande a revisar el neumático en la próxima terminal.",
        ),
        Words(
            "Low tyre at {name}: train {train}, {side} side, tyre {tyre}, {bar} bar",
            "Tell the driver, and have the tyre checked at the next terminal.",
        ),
    ),
    "train_tyre": Kind(
        2,
        Words(
            "Anomalía de neumático en el tren {name}: lado {side}, número {tyre}, {bar} bar",
            "Se retira en la terminal, y puede quedar limitado o retenido. Rearme tras revisarlo.",
        ),
        Words(
            "Tyre anomaly on train {name}: {side} side, tyre {tyre}, {bar} bar",
            "It is withdrawn at the terminal, and may be slowed or held. Reset it once checked.",
        ),
    ),
    "track_water": Kind(
        2,
        Words(
            "Agua sobre la pista en {name}",
            "Los trenes frenan peor. Ponga la marcha lluvia que se propone.",
        ),
        Words(
            "Water on the running track at {name}",
            "Trains need longer to brake. Set the rain mode that is proposed.",
        ),
    ),
    "sensor_fault": Kind(
        2,
        Words(
            "Lectura ilegible o incoherente en {name}",
            "No confíe en los puntos indicados. Mande a verificarlos en el lugar.",
        ),
        Words(
            "Unreadable or inconsistent reading at {name}",
            "Do not rely on the points named. Have them checked on the spot.",
        ),
    ),
    "disagreement": Kind(
        2,
        Words(
            "Las entradas de {name} no coinciden",
            "Verifique en el lugar. Si una está averiada, póngala fuera de servicio.",
        ),
        Words(
            "The inputs of {name} disagree",
            "Check on the spot. If one is faulty, take it out of service.",
        ),
    ),
    "sequence_failed": Kind(
        2,
        Words(
            "La secuencia {name} no pasó del paso {step}",
            "Nada se reanuda solo. Corrija la causa y repítala, o ciérrela con sequence.stop.",
        ),
        Words(
            "Sequence {name} did not get past step {step}",
            "Nothing resumes by itself. Mend the cause and run it again, or give sequence.stop.",
        ),
    ),
    "indicator": Kind(
        2,
        Words(
            "Un indicador de {name} no sigue su orden",
            "Avise por radio a conductores y estación de lo que debería indicar.",
        ),
        Words(
            "An indicator at {name} does not follow its order",
            "Tell drivers and the station by radio what it should show.",
        ),
    ),
    "temperature": Kind(
        3,
        Words(
            "Temperatura fuera de rango en {name}: {value} °C",
            "Mande a revisar el aire acondicionado antes de que fallen los equipos.",
        ),
        Words(
            "Temperature out of range in {name}: {value} °C",
            "Have the air conditioning checked before the equipment fails.",
        ),
    ),
    "cooling_failed": Kind(
        3,
        Words(
            "Falla del aire acondicionado en {name}",
            "Avise a mantenimiento y vigile la temperatura del local.",
        ),
        Words(
            "The air conditioning of {name} has failed",
            "Tell maintenance, and watch the room's temperature.",
        ),
    ),
    "clock": Kind(
        3,
        Words(
            "El reloj de {name} difiere en {offset_ms} ms",
            "Sus eventos cuentan, pero su hora no es fiable. Revise sincronización, zona y red.",
        ),
        Words(
            "The clock of {name} is off by {offset_ms} ms",
            "Its events count, but their times are wrong. Check its time source, zone and link.",
        ),
    ),
}

# For an alarm of the site's own that brings no words.
POINT_ALARM = Kind(
    3,
    Words("{name} está en {value}", "Revise el equipo, y avise a mantenimiento."),
    Words("{name} is at {value}", "Check the equipment, and tell maintenance."),
)

# A2: these, and all of priority 1, are safety alarms. They cannot be shelved.
SAFETY = {
    "unreadable", "read_back", "power_lost", "broken_guide_bar", "cufs", "out_of_service",
    "position", "journal_failed", "sump_high", "low_tyre", "train_tyre", "track_water",
}  # fmt: skip
# They begin or end by a person's act, or by a train's passing, and so cannot chatter.
DELIBERATE = {
    "cut", "command_failed", "short_circuit", "broken_guide_bar", "cu_test_failed", "cufs",
    "out_of_service", "fire", "train_fire", "train_tyre", "earthquake", "sump_high",
    "sump_overflow", "low_tyre", "sequence_failed",
}  # fmt: skip
# They are raised only after a delay, so after a restart they take that long to come back.
DELAYED = {
    "discrepancy", "unreadable", "read_back", "position", "sensor_fault", "disagreement",
    "indicator", "clock", "lagging",
}  # fmt: skip
