"""`pasarela backup` and `pasarela restore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.common import Data, SiteName, count, data_folder, load

if TYPE_CHECKING:
    from gateway.journal.backup import Copy


def backup(
    name: SiteName,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new folder for the copy.")],
    data: Data = None,
) -> None:
    """Copy the journal and its archives. The gateway may be running."""
    from gateway.journal.backup import back_up

    site = load(name)
    copy = back_up(site.id, data_folder(site, data), out)
    print(f"{count(copy.records, 'record')} copied to {out}. {_chain(copy)}")
    raise typer.Exit(copy.broken_at is not None)


def restore(
    name: SiteName,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What `backup` wrote.")],
    data: Data = None,
    latches: Annotated[
        bool, typer.Option(help="Keep the latches and permits that stood at the backup.")
    ] = True,
) -> None:
    """Put a backup in place of the journal, which is set aside. The gateway must be stopped."""
    from gateway.journal.backup import restore as put_back
    from gateway.journal.backup import state_of

    site = load(name)
    copy = put_back(site.id, folder, data := data_folder(site, data), latches)
    print(f"{count(copy.records, 'record')} restored to {data}. {_chain(copy)}")
    if copy.set_aside:
        print(f"What was there is in {copy.set_aside}.")
    if standing := _beyond(copy.kept, {}):
        print(f"At the backup there stood: {standing}.")
    if standing and latches:
        print("The gateway will ENFORCE these, and may cut.")
        print("If they are over, restore again with --no-latches.")
    replaced = state_of(copy.set_aside) if copy.set_aside else {}
    if replaced is None:
        print("What stood in the journal that it replaces cannot be read.")
    elif dropped := _beyond(replaced, copy.kept if latches else {}):
        print(f"NOT KEPT, of what stood in the journal that it replaces: {dropped}.")
    print("It will give no CZ and close nothing until a supervisor gives permits.confirm.")
    raise typer.Exit(copy.broken_at is not None)


def _beyond(state: dict[str, Any], other: dict[str, Any]) -> str:
    """In words, each latch and permit of a journal's state that the other lacks."""
    from logic_traccion.latches import additions, in_words

    ours, theirs = ({k.removeprefix("logic/"): v for k, v in it.items()} for it in (other, state))
    return ", ".join(in_words(key) for key in additions(ours, theirs) if not key.startswith("cz/"))


def _chain(copy: "Copy") -> str:
    if copy.broken_at is not None:
        return f"The chain is BROKEN at record {copy.broken_at}: see `pasarela audit`."
    return f"The chain is intact, with head {copy.head}." if copy.head else "The chain is intact."
