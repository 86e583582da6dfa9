"""Takes the manuals' screenshots, of Line 1 on the simulator: `make screenshots`."""

import contextlib
import tempfile
from pathlib import Path

from playwright.sync_api import Browser, expect

from scripts.generate_docs import DOCS
from tests.support.console import chromium, command, log_in, running_console, thing
from tests.support.line import Line
from tests.support.servers import Mosquitto


def take(line: Line, browser: Browser) -> None:
    pages = {it: log_in(browser, line, "supervisor", language=it) for it in ("es", "en")}
    line.bus.wait("trains/37")
    line.do("section.isolate", "S6")
    line.bus.wait("points/ITP_45.pos", value="open")
    line.do("switch.close", "CC_S6")
    line.do("permit.issue", "S6")
    for words in ("press BAL_V1_R1", "set MER.fire_v1 true", "set C10.high true"):
        line.inject(*words.split())
    line.bus.wait("alarms/C10.sump_high", active=True)

    for language, page in pages.items():
        page.emulate_media(reduced_motion="reduce")

        def shot(name: str) -> None:
            page.screenshot(path=DOCS / "images" / f"{name}-{language}.png")  # noqa: B023

        expect(page.locator('[data-alarm="C10.sump_high"]')).to_be_visible()
        expect(thing(page, "P23")).to_have_attribute("data-state", "dead")
        shot("line")
        page.goto(f"{line.url}/#zone/Z2")
        thing(page, "Z2").click()
        expect(page.locator(".action.barred")).to_have_count(3)
        shot("zone")
        page.keyboard.press("Escape")
        page.goto(f"{line.url}/#alarms")
        command(page, "sequence.run", "humo_MER").click()
        expect(page.locator("dialog .primary")).to_be_enabled()
        shot("confirm")
        page.keyboard.press("Escape")
        page.goto(f"{line.url}/#line")
    line.gateway.kill()
    for language, page in pages.items():
        expect(page.locator(".banner")).not_to_be_empty()
        page.screenshot(path=DOCS / "images" / f"no-data-{language}.png")


if __name__ == "__main__":
    with (
        contextlib.redirect_stdout(None),
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        running_console("linea1", Path(scratch), broker, reporting=True) as running,
        chromium() as opened,
    ):
        take(running, opened)
