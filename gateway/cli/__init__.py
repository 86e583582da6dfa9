"""The `pasarela` command. Exit 0 is success, 1 a finding or a refusal, 2 a wrong call."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from gateway.cli import (
    audit,
    backup,
    check,
    command,
    commission,
    dashboards,
    demo,
    importing,
    journal,
    mosquitto,
    probe,
    reload,
    replay,
    report,
    run,
    scenario,
    simulate,
    sites,
    user,
    verify,
    watch,
)
from gateway.cli.common import quiet_logs
from mappings.problems import Unusable

app = typer.Typer(
    help="A SCADA gateway for a metro line.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(sites.init)
app.command("import")(importing.import_)
app.command()(probe.probe)
app.command()(check.check)
app.command()(sites.diff)
app.command()(commission.commission)
app.command()(verify.verify)
app.command()(run.run)
app.command()(reload.reload)
app.command()(watch.watch)
app.command(epilog=command.ACTIONS_HELP)(command.command)
app.add_typer(user.app, name="user")
app.command()(journal.journal)
app.command()(replay.replay)
app.command()(report.report)
app.command()(audit.audit)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(dashboards.dashboards)
app.command()(mosquitto.mosquitto)
app.command()(scenario.scenario)
app.command()(simulate.simulate)
app.command(epilog=simulate.ACTIONS_HELP, context_settings={"ignore_unknown_options": True})(
    simulate.inject
)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("pasarela"))
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every fault of a link.")] = False,
) -> None:
    quiet_logs(verbose)


def main() -> None:
    # Names, and our own tables, have characters that a legacy locale cannot encode.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        app(prog_name="pasarela")
    except Unusable as error:
        sys.exit(f"{error.message}\n{error.remedy}")
