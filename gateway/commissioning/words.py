"""What the point-to-point test says: Spanish, then English."""

from typing import Protocol

from mappings.site import Language

# fmt: off
WORDS = {
    # Questions.
    "hint": (
        'En cualquier momento: "saltar" deja un punto para después, y "salir" termina.',
        'At any time: "skip" leaves a point for later, and "quit" ends.'),
    "present bool": (
        "En campo, ¿está presente ahora esa condición? [s/n] ",
        "In the field, is that condition present now? [y/n] "),
    "present position": (
        "En campo, ¿está abierto o cerrado? [a/c] ", "In the field, is it open or closed? [o/c] "),
    "bring True": (
        "Actívelo. Si no se detecta, pulse Entrar.",
        "Turn it on. If nothing is seen, press Enter."),
    "bring False": (
        "Desactívelo. Si no se detecta, pulse Entrar.",
        "Turn it off. If nothing is seen, press Enter."),
    "bring open": (
        "Ábralo en local. Si no se detecta, pulse Entrar.",
        "Open it locally. If nothing is seen, press Enter."),
    "bring closed": (
        "Ciérrelo en local. Si no se detecta, pulse Entrar.",
        "Close it locally. If nothing is seen, press Enter."),
    "value now": ("Su valor verdadero ahora [{}]: ", "Its true value now [{}]: "),
    "value other": (
        "Aplique un valor muy distinto, y escríbalo [{}]: ",
        "Apply a quite different value, and type it [{}]: "),
    "others": (
        "También cambió {}. ¿Es lo previsto? [s/n] ",
        "{} changed too. Is that as designed? [y/n] "),
    "allow": (
        "ESTO OPERA LA PLANTA. Para hacerlo, escriba {}: ",
        "THIS OPERATES THE PLANT. To do it, type {}: "),
    "setting": (
        "Otro valor que se pueda escribir sin riesgo [{}]: ",
        "Another value that is safe to write [{}]: "),
    "too near": (
        "  Está demasiado cerca de {} para probar algo.",
        "  That is too near {} to show anything."),
    "again": ("  No se entiende.", "  That is not understood."),
    # Verdicts, and their causes.
    "pass": ("Correcto", "Pass"), "fail": ("FALLA", "FAIL"), "untested": ("Sin probar", "Untested"),
    "not yet": ("Pendiente.", "Not yet."),
    "remapped": (
        "Su mapeo cambió después de la prueba.",
        "Its mapping has changed since its test."),
    "unreadable": (
        "No se puede leer ({}): revise el enlace, y que el equipo tenga esa dirección y tipo.",
        "It cannot be read ({}): check the link, and that the device has that address and type."),
    "no change": (
        "No cambió nada: cable cortado, entrada atascada, o dirección equivocada.",
        "Nothing changed: a cut wire, a stuck input, or a wrong address."),
    "wrong point": (
        "Cambió {} en su lugar: cables cruzados, o dirección equivocada.",
        "{} changed in its place: crossed wires, or a wrong address."),
    "bridged": (
        "{} cambia con él: entradas puenteadas.",
        "{} changes with it: the inputs are bridged."),
    "inverted": (
        "Está invertido: corrija invert, o el contacto.",
        "It is inverted: mend invert, or the contact."),
    "crossed": (
        "Abierto y cerrado están cruzados. Uno cerrado se leería abierto.",
        "Open and closed are crossed. A closed switch would read open."),
    "no return": (
        "No siguió ambos cambios: contacto pegado o enclavado.",
        "It did not follow both ways: it sticks, or it latches."),
    "one contact": ("Falla uno de sus dos contactos.", "One of its two contacts is at fault."),
    "order": (
        "Palabras o bytes intercambiados. Pruebe {}.",
        "Its words or bytes are swapped. Try {}."),
    "type": ("El equipo usa otro tipo. Pruebe {}.", "The device uses another type. Try {}."),
    "shifted": (
        "La dirección está corrida. Pruebe {} registro.",
        "Its address is off. Try {} register."),
    "scale": ("La escala está mal. Pruebe {}.", "Its scale is wrong. Try {}."),
    "offset": ("El desplazamiento está mal. Pruebe {}.", "Its offset is wrong. Try {}."),
    "range": (
        "Falla con valores grandes o negativos: revise el signo y el ancho del tipo.",
        "It fails on large or negative values: check its type's sign and width."),
    "value": (
        "No lee lo aplicado. Mírelo con pasarela probe.",
        "It does not read what was applied. Look with pasarela probe."),
    "wrong output": (
        "Operó {} en su lugar, y QUEDÓ ASÍ: mandos cruzados.",
        "{} was operated in its place, and IS LEFT SO: crossed commands."),
    "no action": (
        "La orden no hizo nada: revise su dirección de mando, el cableado y el modo local.",
        "The order did nothing: check its command address, its wiring, and local control."),
    "barred": ("La pasarela lo rechazó: {}", "The gateway refused it: {}"),
    "left changed": (
        "QUEDÓ CAMBIADO. La pasarela rechazó el regreso: {}",
        "IT IS LEFT CHANGED. The gateway refused the way back: {}"),
    "not put back": (
        "QUEDÓ CAMBIADO. No se confirmó el regreso.",
        "IT IS LEFT CHANGED. The way back was not confirmed."),
    "no way back": (
        "QUEDÓ CAMBIADO. Obedeció la primera orden, pero no la de regreso.",
        "IT IS LEFT CHANGED. It obeyed the first order, but not the way back."),
    "by the logic": (
        "Ningún mando lo opera por sí solo. Pruébelo con su regla.",
        "No command operates it alone. Try it through its rule."),
    "bad feedback": ("Primero debe pasar su entrada.", "Its input must pass first."),
    # The report.
    "title": ("Prueba punto a punto", "Point-to-point test"),
    "simulated": (
        "SIMULADA: no dice nada de la planta real.",
        "SIMULATED: it says nothing of the real plant."),
    "partial": ("Cubre {} puntos del sitio.", "It covers {} of the site's points."),
    "input": ("entrada", "input"), "output": ("salida", "output"),
    "columns": (
        "Punto,Lado,Equipo,Dirección,Descripción,Veredicto,Causa probable,Verdadero,Crudo,Escalado,"
        "Quién,Cuándo,Sitio",
        "Point,Side,Device,Address,Description,Verdict,Likely cause,True,Raw,Scaled,Who,When,Site"),
    "signatures": ("Probó,Atestiguó,Aprobó,Fecha", "Tested by,Witnessed by,Approved by,Date"),
}
# fmt: on


class Say(Protocol):
    def __call__(self, key: str, blank: str = "") -> str: ...


def saying(language: Language) -> Say:
    return lambda key, blank="": WORDS[key][language == "en"].format(blank)
