import protocols
from tests.support.links import linked

DEVICE = """
from mappings.devices import WHOLE, Device, Location

class Settings(Device, frozen=True, kw_only=True):
    start: int

    def locate(self, text, point_type, command):
        return Location(text.upper(), {text.upper(): WHOLE})
"""
DRIVER = """
import asyncio
from protocols.interface import Driver

class Client(Driver):
    def __init__(self, device, points, context):
        self.points, self.values = points, asyncio.Queue()
        self.values.put_nowait(device.start)

    async def session(self, report):
        while True:
            value = await self.values.get()
            report.contact()
            report.samples([point.sample(value, 0) for point in self.points])
            report.all_read()

    async def write(self, point, raw, leaving):
        self.values.put_nowait(raw)
"""


async def test_a_fourth_protocol_joins_by_its_folder_alone(tmp_path, monkeypatch):
    (folder := tmp_path / "more/echo").mkdir(parents=True)
    for name, text in {"__init__": "", "device": DEVICE, "driver": DRIVER}.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.setattr(protocols, "__path__", [*protocols.__path__, str(folder.parent)])
    async with linked(
        tmp_path, {"protocol": "echo", "start": 59}, ["p,d,x,int16,,0.1,,x"]
    ) as field:
        assert (field.site.points["p"].address, field.values()) == ("X", {"p": 5.9})
        await field.write("p", 7)
        await field.wait("p", value=7)
