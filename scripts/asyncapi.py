"""The bus as an AsyncAPI document, with JSON Schemas made from the message types."""

from importlib.metadata import version
from typing import Any

import msgspec

from gateway.commands.tokens import Claims
from pasarela_bus.messages import SINGLE, TOPICS, Reply

_UNDER = dict.fromkeys(SINGLE, "") | {"gaps": "/{lower}/{upper}"}
_PARAMETERS = {
    "site": "The site's id.",
    "id": "An id from the site; for an alarm, <subject id>.<kind>; for a train, its number.",
    "lower": "The section with the lower PK.",
    "upper": "The section with the higher PK.",
}


def document() -> dict[str, Any]:
    kinds = TOPICS | {"replies": Reply}
    references, schemas = msgspec.json.schema_components(
        [*kinds.values(), Claims], ref_template="#/components/schemas/{name}"
    )
    for schema in schemas.values():
        if "boot" in schema["properties"]:  # they have defaults only for the gateway's convenience
            schema["required"] = sorted(schema["properties"])
    channels, operations = {}, {}
    token = {
        "type": "string",
        "description": "A compact JWT, signed with EdDSA. Its claims are the schema Claims.",
    }
    for name, payload in zip([*kinds, "commands"], [*references[:-1], token], strict=True):
        inbound = name == "commands"
        address = f"{{site}}/{name}{'' if inbound else _UNDER.get(name, '/{id}')}"
        message = {"payload": payload} | ({"contentType": "application/jwt"} if inbound else {})
        channels[name] = {
            "address": address,
            "parameters": {
                key: {"description": text}
                for key, text in _PARAMETERS.items()
                if f"{{{key}}}" in address
            },
            "messages": {name: message},
        }
        operations[name] = {
            "action": "receive" if inbound else "send",
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": {"qos": 0 if name == "points" else 1, "retain": name in TOPICS}},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Pasarela",
            "version": version("pasarela"),
            "description": "Trust no permission unless status is online, ready and under 1 s old.",
            "license": {"name": "Apache-2.0"},
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": _as_draft_07(schemas)},
    }


def _as_draft_07(node: Any) -> Any:
    """AsyncAPI's schemas are draft 7, which spells a tuple differently."""
    if isinstance(node, list):
        return [_as_draft_07(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "prefixItems" in node:
        node = {key: value for key, value in node.items() if key != "items"}
        node["items"] = node.pop("prefixItems")
    return {key: _as_draft_07(value) for key, value in node.items()}
