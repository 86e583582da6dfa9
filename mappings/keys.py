"""Users' public keys."""

import base64
import re
from pathlib import Path
from typing import Annotated

from mappings.fields import vet_file
from mappings.files import read_text
from mappings.problems import Place, Unusable
from mappings.schema import Check, Scope

_ED25519 = bytes.fromhex("302a300506032b6570032100")  # all of its DER form but the 32 bytes
_PEM = re.compile(r"-----BEGIN PUBLIC KEY-----\s*([A-Za-z0-9+/\s]+=)\s*-----END")


def read_public_key(path: Path) -> bytes:
    """The 32 bytes of an Ed25519 key in a PEM file."""
    found = _PEM.search(read_text(path))
    text = "".join(found[1].split()) if found else ""
    if len(text) != 60 or not (der := base64.b64decode(text)).startswith(_ED25519):
        raise Unusable(
            f'"{path.name}" is not an Ed25519 public key in PEM.',
            'Make the pair with "pasarela user add". A private key does not belong in a site.',
        )
    return der.removeprefix(_ED25519)


def _vet(name: str, scope: Scope, place: Place) -> None:
    vet_file(name, scope, place)
    read_public_key(scope.folder / name)


PublicKey = Annotated[str, Check(_vet)]
