"""`pasarela user`."""

import sys
from typing import Annotated

import typer

from gateway.cli.command import KeyFile
from gateway.cli.common import SiteName, load
from mappings.problems import Unusable, choose
from mappings.site import Role, Site

app = typer.Typer(help="Manage a site's users.", no_args_is_help=True, rich_markup_mode=None)

ForConsole = Annotated[
    bool,
    typer.Option("--console", help="Ask for a password. Only --key then gives a key file too."),
]


@app.command()
def add(
    name: SiteName,
    user: str,
    role: Annotated[Role, typer.Option()],
    key: KeyFile = None,
    console: ForConsole = False,
) -> None:
    """Make a key pair: the public key goes into the site, and the private one stays with you."""
    from gateway.commands.logins import vet_password
    from gateway.commands.users import add_user, default_key_path

    site = load(name)
    key = key or (None if console else default_key_path(site, user))
    add_user(site, user, role, key, vet_password(_ask("Password")) if console else None)
    where = f" The private key is {key}." if key else ""
    print(f"Added {user} as {role}.{where} Reload the gateway to let {user} in.")


@app.command()
def revoke(name: SiteName, user: str) -> None:
    """Revoke a user's key. Their permits stand."""
    from gateway.commands import users

    users.revoke(_site_of(name, user), user)
    print(f'Marked {user} as revoked. The key WORKS until "pasarela reload", so run that now.')


@app.command()
def rekey(name: SiteName, user: str, key: KeyFile = None, console: ForConsole = False) -> None:
    """Give a user, revoked or not, a new key pair in place of the old."""
    from gateway.commands.logins import vet_password
    from gateway.commands.users import default_key_path, replace_key

    site = _site_of(name, user)
    key = key or (None if console else default_key_path(site, user))
    replace_key(site, user, key, vet_password(_ask("Password")) if console else None)
    where = f" The private key is {key}." if key else ""
    print(f'{user} has a new key.{where} It replaces the old one at "pasarela reload".')


@app.command()
def password(name: SiteName, user: str, key: KeyFile = None) -> None:
    """Set a console password, given the user's key file or present password."""
    from gateway.commands import logins
    from gateway.commands.users import default_key_path, read_private_key

    site = _site_of(name, user)
    if site.users[user].revoked:
        raise Unusable(f"The key of {user} is revoked.", 'Make another: "pasarela user rekey".')
    path, sealed = key or default_key_path(site, user), logins.login_path(site, user)
    if key or path.exists() or not sealed.exists():
        signer = read_private_key(path)
    elif not (opened := logins.unseal(site, user, _ask("Present password", again=False))):
        raise Unusable("That is not the password.", 'If it is lost: "pasarela user rekey".')
    else:
        signer = opened
    if not logins.is_users(site, user, signer):
        raise Unusable(f"{path} is not the key of {user}.", "Name the right one with --key.")
    logins.seal(sealed, signer, logins.vet_password(_ask("New password")))
    print(f"The password of {user} is set, and any session of theirs has ended.")


@app.command("list")
def list_users(name: SiteName) -> None:
    """List the users, with their roles."""
    for id_, user in load(name).users.items():
        print(f"{id_}\t{user.role}\t{user.public_key}" + "\trevoked" * user.revoked)


def _site_of(name: str, user: str) -> Site:
    site = load(name)
    if user not in site.users:
        raise typer.BadParameter(choose(user, site.users), param_hint="USER")
    return site


def _ask(prompt: str, again: bool = True) -> str:
    """From a pipe, one line."""
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=again))
