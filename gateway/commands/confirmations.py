"""The tokens that join a high-integrity command's two steps."""

import secrets
import time

from logic_traccion.plans import Command

VALID_S = 15


class Confirmations:
    def __init__(self) -> None:
        self._open: dict[tuple[str, str], tuple[float, Command]] = {}  # by user and token

    def offer(self, command: Command) -> str:
        now = time.monotonic()
        self._open = {key: entry for key, entry in self._open.items() if entry[0] > now}
        self._open[command.user, token := secrets.token_urlsafe(16)] = (now + VALID_S, command)
        return token

    def redeem(self, second: Command, token: str) -> Command | None:
        """The command as it was first shown, under the second step's id. A token serves once."""
        until, first = self._open.pop((second.user, token), (0, second))
        same = (first.action, first.target) == (second.action, second.target)
        if time.monotonic() < until and same and second.args in ({}, first.args):
            return first._replace(id=second.id)
        return None
