"""Access logs of nginx and Apache, in the common and combined formats and those that add fields at the end."""

import re
from collections.abc import Iterator

import numpy as np

from optimiser.tables import grid
from optimiser.tables.cells import Cells
from optimiser.tables.grid import Format, Grid

REQUEST_TIME = "request duration (s)"
BARE_NUMBER = "last number"
"""A whole number that ends the line: Apache's %D or %T, or else a size."""
_NAMES = ("client", "time", "method", "path", "status", "bytes")
_QUOTED = rb'[^"\\\n]*+(?:\\.[^"\\\n]*+)*+'
_REQUEST = (
    rb"(?:[^\s\[]++:\d++ (?=[^\s-]))?+([^\s\[]*+)[^\[\n]{0,300}+"  # an optional virtual host, the client, the user
    rb"\[(\d\d?/\w{3}/\d{4}:[^\]\n]{8,24}+|\d{4}-\d\d-\d\d[^\]\n]{9,26}+)\][^\"\n]{0,200}+"
    rb'"(?:([A-Z]++) ([^\s"\\?]*+))?+' + _QUOTED + rb'" (\d{3}|-)(?: (\d++|-)(?![^\s]))?+'
)
_AGENTS = rb'(?: "' + _QUOTED + rb'" "' + _QUOTED + rb'")?+'
_LINE = re.compile(rb"(?m)^(?:" + _REQUEST + _AGENTS + rb"(.*)|(.*))\n")
_SECONDS = rb"(\d{1,6}\.\d{3,6})"
_TIMINGS = (
    (REQUEST_TIME, rb'(?<![\w-])(?:rt|request_time|req_time|reqtime|request-time)[=:] ?"?(\d{1,6}\.\d+)'),
    (REQUEST_TIME, rb'(?<![^\s"])(?<!=")' + _SECONDS + rb'(?![^\s"])'),
    (BARE_NUMBER, rb'(?<![^\s"=])(\d++)"?\s*$'),
)
_PIECE = 2**18


def is_access_log(head: bytes) -> bool:
    lines = [line for line in head.split(b"\n")[:50] if line.strip()]
    return 2 * sum(bool(re.match(_REQUEST, line)) for line in lines) > len(lines)


def read(content: bytes) -> Grid:
    """A line in another form gives a row with no time, which is then counted as unreadable."""
    grid.check_cells(content.count(b"\n"), len(_NAMES) + 1)
    blocks = [list(map(Cells.of_bytes, zip(*rows, strict=True))) for rows in _matches(content)]
    *columns, rests, others = (Cells.joined(parts) for parts in zip(*blocks, strict=True))
    used = columns[1].filled | others.filled
    timing = _timing(rests[used])
    return Grid(
        [*(column[used] for column in columns), *timing.values()],
        np.flatnonzero(used) + 1,
        names=(*_NAMES, *timing),
        format=Format.ACCESS_LOG,
        typed=tuple(timing),
    )


def _matches(content: bytes) -> Iterator[list[tuple[bytes, ...]]]:
    start = 0
    while start < len(content):
        end = content.find(b"\n", start + _PIECE) + 1 or len(content)
        yield _LINE.findall(content, start, end)
        start = end


def _timing(rests: Cells) -> dict[str, Cells]:
    """The request time among the fields that follow the standard ones, in the first form that many lines have."""
    codes, values = rests.distinct()
    texts = [text[:2000].encode() for text in values.texts()]
    for name, form in _TIMINGS:
        search = re.compile(form).search
        cells = Cells.of_bytes([found[1] if (found := search(text)) else b"" for text in texts])[codes]
        if 2 * np.count_nonzero(cells.filled) > np.count_nonzero(rests.filled):
            return {name: cells}
    return {}
