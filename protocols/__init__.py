"""Field protocols: samples out, orders in.

Each sub-package is one protocol, named as the site file names it, with the same four modules:

- `device.Settings`, a `mappings.devices.Device`: its keys in the site file and its addresses;
- `driver.Client`, a `protocols.interface.Driver`: the gateway's side;
- `server.Simulated`, a `protocols.interface.Server`: the device's side, for the simulator;
- `probe.survey`, a `protocols.interface.Surveyor`: what a device holds, for `pasarela probe`.

Only `device` is loaded for every site, so it must not import the protocol's library.
"""

import pkgutil
from importlib import import_module

from mappings.devices import Device
from protocols.interface import Driver, Server, Surveyor


def device_kinds() -> dict[str, type[Device]]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)
    return {name: import_module(f"{__name__}.{name}.device").Settings for name in names}


def driver_kind(protocol: str) -> type[Driver]:
    kind: type[Driver] = import_module(f"{__name__}.{protocol}.driver").Client
    return kind


def server_kind(protocol: str) -> type[Server]:
    kind: type[Server] = import_module(f"{__name__}.{protocol}.server").Simulated
    return kind


def surveyor(protocol: str) -> Surveyor:
    survey: Surveyor = import_module(f"{__name__}.{protocol}.probe").survey
    return survey
