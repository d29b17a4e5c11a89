"""Telling the address of a server from a file name, and keeping its password out of everything that is printed."""

import re
from urllib.parse import unquote

_URL = re.compile(r"[a-z][\w+]+://", re.IGNORECASE)
_MISTYPED = re.compile(
    r"^[^/\\:]{2,}:(?:[/\\]|.*@)|^[\w+]+//.*:.*@|(?:^|[\s;?&])(?:host|dbname|server|\w*password|pwd)\s*=", re.IGNORECASE
)
_AFTER_USER = re.compile(r"^\s*(?:[\w+:]+?:?[/\\]+)?+[^:/]*:(.*)@", re.DOTALL)
_AFTER_KEYWORD = re.compile(
    r"""(?:password|pwd|secret|token)\s*=\s*('(?:\\.|[^'])*'|"[^"]*"|\{[^}]*\}|.*?(?=[\s&;]+\w+\s*=|\s*$))""",
    re.IGNORECASE | re.DOTALL,
)


def is_url(address: str) -> bool:
    return _URL.match(address) is not None


def is_mistyped_url(address: str) -> bool:
    """Whether it was surely meant for a database, as `postgresql:/me@host/db` or `host=... password=...` is."""
    return not is_url(address) and _MISTYPED.search(address) is not None


def redact(text: str, address: str) -> str:
    """`text` without any password that is in `address`."""
    secrets = {*_AFTER_USER.findall(address), *_AFTER_KEYWORD.findall(address)}
    # A driver that misreads an unescaped @ quotes the rest of the password as the host.
    pieces = {piece for secret in secrets for piece in (secret, unquote(secret), *secret.split("@")) if piece}
    for piece in sorted(pieces, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", text)
    return text
