"""A running line with its console, and Debian's Chromium to look at it."""

import contextlib
import shutil

from playwright.sync_api import expect, sync_playwright

from gateway.commands.logins import login_path, seal
from gateway.commands.users import read_private_key
from simulator.copies import free_port
from tests.support.line import running_line
from tests.support.servers import listening
from tests.support.waiting import PATIENCE_S, wait_for

PASSWORD = "contraseña larga"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=1000 * PATIENCE_S)


@contextlib.contextmanager
def running_console(name, tmp_path, mosquitto, users=("supervisor", "viewer"), console=(), **more):
    port = free_port()
    console = {"listen": f"127.0.0.1:{port}", "training": True} | dict(console)
    with running_line(name, tmp_path, mosquitto, console=console, **more) as line:
        for user in users:
            seal(login_path(line.site, user), read_private_key(line.key(user)), PASSWORD)
        wait_for(lambda: listening(port))
        line.url = f"http://127.0.0.1:{port}"
        yield line


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


def log_in(browser, line, user, size=(1366, 768), language="en", path="/"):
    context = browser.new_context(viewport={"width": size[0], "height": size[1]})
    context.set_default_timeout(1000 * PATIENCE_S)
    context.add_init_script(f"localStorage.language ??= '{language}'")
    page = context.new_page()
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("console", lambda it: "Content Security" in it.text and page.errors.append(it.text))
    page.goto(line.url + path)
    page.fill("[name=user]", user)
    page.fill("[name=password]", PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator("body")).to_have_attribute("data-trusted", "true")
    return page


def thing(page, id_):
    return page.locator(f'.diagram [data-id="{id_}"]').first


def command(page, action, target):
    return page.locator(f'[data-key="{action} {target}"]').first
