"""The certificates of a link, and the TLS context that is made from them."""

import os
import ssl
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from mappings.expiry import watched
from mappings.fields import is_remote, vet_file
from mappings.problems import Place, Unusable
from mappings.schema import Check, Scope, Table


def in_clear(url: str) -> bool:
    """Whether what is sent there crosses a network unprotected."""
    return url.lower().startswith(("mqtt:", "http:")) and is_remote(url)


def _trust(context: ssl.SSLContext, folder: Path, name: str) -> None:
    try:
        context.load_verify_locations(folder / name)
    except ssl.SSLError:
        remedy = 'Give a file with a "BEGIN CERTIFICATE" line; `openssl x509` converts from DER.'
        raise Unusable(f'"{name}" holds no certificate in PEM.', remedy) from None
    except OSError as error:
        raise _unreadable(name, error) from None


def _unreadable(name: str, error: OSError) -> Unusable:
    remedy = "Give its path from the site's folder, and let this user read it."
    return Unusable(f'"{name}" cannot be read: {error.strerror}.', remedy)


def _vet(name: str, scope: Scope, place: Place) -> None:
    vet_file(name, scope, place)
    _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), scope.folder, name)


Authorities = Annotated[str, Check(_vet), watched(authorities=True)]
Certificate = Annotated[str, Check(_vet), watched()]


class Tls(Table, frozen=True, kw_only=True):
    ca_file: Authorities | None = None  # who may sign the peer's; the system's roots by default
    cert_file: Certificate | None = None  # ours
    key_file: str | None = None  # a secret: only what connects needs it to be there

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        if self.cert_file and not self.key_file:
            yield "key_file", Unusable("There is a certificate but no key.", 'Add "key_file".')
        if self.key_file and not self.cert_file:
            yield "cert_file", Unusable("There is a key but no certificate.", 'Add "cert_file".')

    def unused_by(self, url: str) -> Iterator[tuple[str, Unusable]]:
        """A fault, if there are certificates and the URL is one that goes in clear."""
        if (scheme := url.partition(":")[0].lower()) in ("mqtt", "http") and (
            self.ca_file or self.cert_file
        ):
            message = f'Over "{scheme}://" its certificates would protect nothing.'
            yield "url", Unusable(message, f'Write "{scheme}s://", or remove them.')

    def secret_faults(self, folder: Path) -> Iterator[tuple[str, Unusable]]:
        try:
            self._identify(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), folder)
        except Unusable as error:
            yield "key_file", error

    def client_context(self, folder: Path) -> ssl.SSLContext:
        """It checks the server's certificate and name. Raises `Unusable`."""
        context = self._context(ssl.PROTOCOL_TLS_CLIENT, folder)
        if not self.ca_file:
            context.load_default_certs()
        return context

    def server_context(self, folder: Path) -> ssl.SSLContext:
        """With a `ca_file`, it demands a certificate of each client. Raises `Unusable`."""
        context = self._context(ssl.PROTOCOL_TLS_SERVER, folder)
        if self.ca_file:
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def _context(self, side: int, folder: Path) -> ssl.SSLContext:
        context = ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.options |= ssl.OP_NO_RENEGOTIATION  # so a write never waits for a read
        if self.ca_file:
            _trust(context, folder, self.ca_file)
        self._identify(context, folder)
        return context

    def _identify(self, context: ssl.SSLContext, folder: Path) -> None:
        if not (self.cert_file and self.key_file):
            return

        def locked() -> str:  # or OpenSSL would ask at the terminal, and wait
            remedy = "Take it off with `openssl pkey`, and guard the file by its permissions."
            raise Unusable(f'"{self.key_file}" has a passphrase.', remedy)

        for name in (self.cert_file, self.key_file):
            try:
                (folder / name).open("rb").close()
            except OSError as error:
                raise _unreadable(name, error) from None
        try:
            context.load_cert_chain(folder / self.cert_file, folder / self.key_file, locked)
        except OSError:
            raise Unusable(
                f'"{self.key_file}" is not a usable key for "{self.cert_file}".',
                "Give that certificate's own private key in PEM; an RSA key needs 2048 bits.",
            ) from None


class Renewable:
    """Gives a client's context, with the files as they now are.

    While those are unusable, as in the middle of a renewal, the last good context serves.
    """

    def __init__(self, tls: Tls, folder: Path) -> None:
        self._tls, self._folder = tls, folder
        self._paths = [folder / it for it in (tls.ca_file, tls.cert_file, tls.key_file) if it]
        self._changed: list[float] | None = None
        self._context: ssl.SSLContext | None = None

    def __call__(self) -> ssl.SSLContext:
        """Raises `Unusable` if there has been no good one."""
        changed = [os.path.exists(it) and os.path.getctime(it) for it in self._paths]
        # The system's roots take tens of milliseconds, and a link is tried twice a second.
        if changed != self._changed or not self._context:
            try:
                self._context = self._tls.client_context(self._folder)
            except Unusable:
                if not self._context:
                    raise
            self._changed = changed
        return self._context
