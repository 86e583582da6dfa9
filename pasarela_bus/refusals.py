"""Why a server would not have us, or we would not have it, in words that say what to mend."""

import ssl

UNWELCOME = "the broker hung up before accepting us: it may want a client certificate that it knows"


def explain(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message.rstrip('.')}"
    if isinstance(error, ssl.SSLError):
        reason = (getattr(error, "reason", None) or "it hung up").replace("_", " ").lower()
        return f"TLS failed: {reason}"
    return getattr(error, "strerror", None) or str(error)
