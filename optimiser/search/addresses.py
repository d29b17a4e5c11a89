"""Keeping the passwords in addresses out of everything that is printed."""

import re
from urllib.parse import unquote

_SECRETS = re.compile(r"://[^:/]*:(.*)@|[?&;]\w*(?:password|pwd|secret|token)=([^&;]*)", re.IGNORECASE)


def redact(text: str, address: str) -> str:
    """`text` without any password that is in `address`."""
    secrets = {secret for groups in _SECRETS.findall(address) for secret in groups if secret}
    # A driver that misreads an unescaped @ quotes the rest of the password as the host.
    pieces = {piece for secret in secrets for piece in (secret, unquote(secret), *secret.split("@")) if piece}
    for piece in sorted(pieces, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", text)
    return text
