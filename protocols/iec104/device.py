"""An IEC 104 device's settings and addresses."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from ssl import SSLContext
from typing import Annotated, ClassVar, Self

import msgspec
from msgspec import Meta

from mappings.cells import whole_number
from mappings.devices import WHOLE, Device, Endpoint, Location
from mappings.fields import Host, Listen, Port, Seconds, Timezone
from mappings.points import Point
from mappings.problems import Unusable
from mappings.tls import Authorities, Certificate, Renewable, Tls

MAX_IOA = 2**24 - 1
_TLS_KEYS = ("ca_file", "cert_file", "key_file", "server_name")


class Settings(Device, frozen=True, kw_only=True):
    host: Host
    port: Port = 2404
    backup: Listen | None = None  # "host:port" of its other interface, or of its twin
    common_address: Annotated[int, Meta(ge=1, le=65534)] = 1
    timezone: Timezone | None = None  # of its time tags; the site's by default
    select_before_operate: bool = False
    tag_commands: bool = False  # some devices take only commands with a time tag
    interrogation_s: Seconds = 60  # 0: only on connecting, and when there is cause
    clock_sync_s: Seconds = 0  # 0: never
    tls: bool = False
    ca_file: Authorities | None = None
    cert_file: Certificate | None = None
    key_file: str | None = None
    server_name: Host | None = None  # that its certificate holds, if not the address that we call

    point_options: ClassVar[Mapping[str, tuple[str, str]]] = {
        "select": ("true|false", "true or false"),
        "setpoint": ("float|scaled|normalized|bitstring", "float, scaled, normalized or bitstring"),
    }

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host, self.port)

    @property
    def _files(self) -> Tls:
        return Tls(ca_file=self.ca_file, cert_file=self.cert_file, key_file=self.key_file)

    def tls_context(self, folder: Path) -> Callable[[], SSLContext | None]:
        return Renewable(self._files, folder) if self.tls else lambda: None

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        yield from self._files.faults()
        for key in _TLS_KEYS:
            if getattr(self, key) and not self.tls:
                remedy = 'Add "tls = true", or remove this key.'
                yield key, Unusable("Without TLS it would protect nothing.", remedy)

    def secret_faults(self, folder: Path) -> Iterator[tuple[str, Unusable]]:
        return self._files.secret_faults(folder)

    def selects(self, point: Point) -> bool:
        option = point.options.get("select")
        return self.select_before_operate if option is None else option == "true"

    @property
    def identity(self) -> Hashable:
        return super().identity, self.common_address

    def moved_to(self, port: int) -> Self:
        unset = dict.fromkeys(("backup", *_TLS_KEYS))
        return msgspec.structs.replace(self, host="127.0.0.1", port=port, tls=False, **unset)

    def locate(self, text: str, point_type: str, command: bool) -> Location:
        ioa = whole_number(text)
        if ioa is None or not 1 <= ioa <= MAX_IOA:
            raise Unusable(
                f'"{text}" is not an IEC 104 address.', f"Write the IOA, from 1 to {MAX_IOA}."
            )
        if point_type in ("string", "int64", "uint64"):
            raise Unusable(
                f"An IEC 104 address cannot carry a {point_type}.",
                'Use "bool", "position", a float, or an integer of up to 32 bits.',
            )
        return Location(ioa, {ioa: WHOLE})
