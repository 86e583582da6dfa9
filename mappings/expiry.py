"""Says when a certificate of the site is about to expire, and so to take a link with it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from mappings.problems import Place
from mappings.schema import Check, Scope

NOTICE = timedelta(days=30)  # or a quarter of a short certificate's life


def expiring(folder: Path, name: str, authorities: bool) -> str | None:
    """A chain ends when its first certificate does, and a list of authorities with its last."""
    from cryptography import x509

    try:
        content = (folder / name).read_bytes()
        found = (
            x509.load_pem_x509_certificates(content)
            if b"-----BEGIN" in content
            else [x509.load_der_x509_certificate(content)]
        )
    except (OSError, ValueError, x509.InvalidVersion):  # whatever connects with it says so
        return None
    lives = [(it.not_valid_after_utc, it.not_valid_before_utc) for it in found]
    (end, start), now = (max if authorities else min)(lives), datetime.now(UTC)
    if end - now > min(NOTICE, (end - start) / 4):
        return None
    return f'"{name}" {"expires" if end > now else "expired"} at {end:%Y-%m-%d %H:%M} UTC'


def watched(authorities: bool = False) -> Check:
    def vet(name: str, scope: Scope, place: Place) -> None:
        scope.certificates[name] = authorities
        if news := expiring(scope.folder, name, authorities):
            scope.findings.warning(place, f"{news}.", "Renew it, and reload the site.")

    return Check(vet)
