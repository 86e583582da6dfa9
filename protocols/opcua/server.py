"""A simulated OPC UA server."""

import os
from datetime import timedelta
from typing import Any, cast

import asyncua
from asyncua import ua
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager

from mappings.points import Point, Raw
from mappings.problems import Unusable
from protocols.interface import Server
from protocols.opcua import codec
from protocols.opcua.device import Settings, node
from protocols.opcua.session import MODES, application_uri, pem_or_der


class _Users(UserManager):
    def __init__(self, devices: list[Settings]) -> None:
        self._logins = {(d.user, os.environ.get(d.password_env or "") or None) for d in devices}

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        return User(role=UserRole.User) if (username, password or None) in self._logins else None


class Simulated(Server):
    async def start(self) -> int:
        devices = cast(list[Settings], list(self.devices.values()))
        self._server = server = asyncua.Server(user_manager=_Users(devices))
        await server.init()
        server.set_endpoint(devices[0].url_at("127.0.0.1", 0))
        await self._secure(devices[0])
        self._nodes: dict[str, ua.NodeId] = {}
        self._commands: dict[ua.NodeId, Point] = {}
        self._made: set[ua.NodeId] = set()
        for point in self.points:
            self._nodes[point.id] = await self._add(str(point.address), point)
            if point.orderable:
                self._commands[await self._add(str(point.command), point)] = point
        # The plant, not the client, decides what a node holds after an order.
        self._store = server.iserver.attribute_service.write
        server.iserver.attribute_service.write = self._write  # type: ignore[method-assign]
        await server.start()
        assert server.bserver
        return int(server.bserver.port)

    async def show(self, point: Point, raw: Raw, valid: bool, ts: int) -> None:
        kind = codec.TYPES[point.type]
        value = ua.DataValue(
            codec.variant(point, raw, kind),
            ua.StatusCode(
                ua.UInt32(ua.StatusCodes.Good if valid else ua.StatusCodes.BadSensorFailure)
            ),
            SourceTimestamp=cast(ua.DateTime, codec.EPOCH + timedelta(milliseconds=ts)),
        )
        await self._server.write_attribute_value(self._nodes[point.id], value)

    async def close(self) -> None:
        await self._server.stop()

    async def _secure(self, device: Settings) -> None:
        if device.security == "none":
            self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        path = self.context.folder / str(device.server_certificate)
        if not (key_path := path.with_suffix(".key")).is_file():
            raise Unusable(
                f"To play the secure server at {device.url} its private key is needed.",
                f"Put it in {key_path}, or simulate a copy of the site, which has no security.",
            )
        certificate, key = pem_or_der(path), pem_or_der(key_path)
        await self._server.set_application_uri(await application_uri(certificate))
        await self._server.load_certificate(certificate.path_or_content, certificate.extension)
        self._server.iserver.private_key = await uacrypto.load_private_key(
            key.path_or_content, None, key.extension
        )
        name = f"{device.security}_{MODES[device.security_mode].name}"
        self._server.set_security_policy([ua.SecurityPolicyType[name]])

    async def _add(self, address: str, point: Point) -> ua.NodeId:
        namespace, identifier = node(address)
        if isinstance(namespace, str):
            namespace = await self._server.register_namespace(namespace)
        node_id = ua.NodeId(identifier, namespace)  # type: ignore[arg-type]
        if node_id not in self._made:
            self._made.add(node_id)
            blank = codec.variant(point, point.to_raw(point.blank), codec.TYPES[point.type])
            name = ua.QualifiedName(point.id, namespace)
            await self._server.nodes.objects.add_variable(node_id, name, blank)
        return node_id

    async def _write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        results = []
        for item in params.NodesToWrite:
            if item.NodeId not in self._made:
                results += await self._store(ua.WriteParameters([item]), user)
                continue
            point, code = self._commands.get(item.NodeId), ua.StatusCodes.BadNotWritable
            if (
                point
                and item.Value.Value
                and item.Value.Value.VariantType == codec.TYPES[point.type]
            ):
                taken = self.on_order(point, item.Value.Value.Value)
                code = ua.StatusCodes.Good if taken else ua.StatusCodes.BadInvalidState
            results.append(ua.StatusCode(ua.UInt32(code)))
        return results
