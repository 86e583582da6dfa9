"""Browses an OPC UA server for its variables."""

from collections.abc import Sequence

from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from mappings.points import INTEGERS, NUMBERS, Point
from protocols.interface import Context, Found, Trace
from protocols.opcua import codec
from protocols.opcua.device import Settings, node
from protocols.opcua.session import open_session

MOST = 20_000
_TYPES = {kind: name for name, kind in codec.TYPES.items()}
_TYPES |= {ua.VariantType.Byte: "uint16", ua.VariantType.SByte: "int16"}


async def survey(
    device: Settings, context: Context, points: Sequence[Point], where: str | None, trace: Trace
) -> list[Found]:
    """Under `where`, or else Objects; the server's own nodes are left out."""
    async with open_session(device, context.folder, lambda: None) as client:
        uris = await client.get_namespace_array()

        def resolved(address: str) -> ua.NodeId | None:
            namespace, identifier = node(address)
            if isinstance(namespace, str) and namespace not in uris:
                return None
            index = uris.index(namespace) if isinstance(namespace, str) else namespace
            return ua.NodeId(identifier, index)  # type: ignore[arg-type]

        mapped = {id_: point for point in points if (id_ := resolved(str(point.address)))}
        commands = {resolved(str(point.command)) for point in points if point.orderable}
        names: dict[ua.NodeId, str] = dict.fromkeys(mapped, "")  # they may be in no folder
        queue = [(root, "") for root in [resolved(where or "i=85")] if root]
        seen = {id_ for id_, _ in queue}
        for parent, path in queue:
            children = await client.get_node(parent).get_children_descriptions()
            trace("→", b"", f"Browse {parent.to_string()}: {len(children)} references")
            for child in children:
                id_ = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                if id_.NamespaceIndex and id_ not in seen:
                    seen.add(id_)
                    queue.append((id_, name := f"{path}{child.BrowseName.Name}/"))
                    if child.NodeClass == ua.NodeClass.Variable:
                        names[id_] = name[:-1]
            if len(seen) > MOST:
                raise ConnectionError(f"it has over {MOST:,} nodes; name one to begin at")
        found = []
        for id_, name in names.items():
            try:
                data = await client.get_node(id_).read_data_value(raise_on_bad_status=False)
            except UaStatusCodeError as error:
                data = ua.DataValue(StatusCode=ua.StatusCode(error.code))
            trace("←", b"", f"Read {id_.to_string()}: {data.Value}, {data.StatusCode}")
            is_known = (
                not data.StatusCode or data.StatusCode.value != ua.StatusCodes.BadNodeIdUnknown
            )
            if is_known and (id_ in mapped or id_ not in commands):
                identifier = id_.to_string().partition(";")[2] or id_.to_string()
                index = id_.NamespaceIndex
                namespace = f"nsu={uris[index]}" if index < len(uris) else f"ns={index}"
                address = f"{namespace};{identifier}"
                found.append(_found(address, name, data, mapped.get(id_)))
        return found


def _found(address: str, name: str, data: ua.DataValue, point: Point | None) -> Found:
    single = data.Value and not data.Value.is_array
    type_ = _TYPES.get(data.Value.VariantType, "") if data.Value and single else ""
    sample = codec.sample(Point("", "", address, type_ or "string"), data, 0)
    fits = True
    if point and data.Value and data.Value.Value is not None:
        narrower = point.type in INTEGERS and type_ in NUMBERS
        narrower = narrower and (type_ not in INTEGERS or type_[-2:] > point.type[-2:])
        fits = not narrower and "wrong_type" not in codec.sample(point, data, 0).flags
    return Found(
        address,
        type_,
        sample.value,
        " ".join([name, *sample.flags]),
        point.id if point else None,
        fits,
    )
