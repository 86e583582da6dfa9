"""What no logic could make safe, and what an engineer should know of a layout."""

import itertools

from gateway.verify.geography import Geography


def layout_faults(geography: Geography) -> list[str]:
    site, faults = geography.site, []
    for switch in geography.feeders:
        zones = [zone for zone in site.zones if switch in geography.boundary[zone]]
        zones += sorted(geography.guarded.get(switch, set()) - set(zones))
        point = site.points[site.switches[switch].position]
        if zones and not point.orderable:
            faults.append(
                f"{switch} must open when zone {zones[0]} is cut, and cannot be ordered. "
                f'Give point "{point.id}" a command address.'
            )
    return faults


def layout_notes(geography: Geography) -> list[str]:
    site = geography.site
    notes = [
        f"{id_} has no voltage point, so it can never be called dead or take a permit."
        for id_, section in site.sections.items()
        if not section.voltage
    ]
    notes += [
        f"Zone {id_} has no stop and no loop contact: only a command cuts it."
        for id_, zone in site.zones.items()
        if not geography.stops[id_] and not zone.loop_open
    ]
    for itp, beside in geography.beside_itp.items():
        for section in sorted(beside):
            if (zone := geography.zone[section]) and zone not in geography.guarded[itp]:
                notes.append(
                    f"{itp} does not guard zone {zone}, whose section {section} borders its "
                    'stretch. Add the zone to "guards".'
                )
    for lower, upper in itertools.pairwise(site.main_line()):
        zones = geography.zone[lower], geography.zone[upper]
        if all(zones) and zones[0] != zones[1]:
            notes.append(
                f"No protection stretch parts {lower} from {upper}: a train could bridge them."
            )
    return notes
