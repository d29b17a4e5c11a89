"""Which columns name the machine. The evidence is that a machine cannot fail while it is down."""

from collections.abc import Callable

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import quote
from optimiser.logs.reading import LogTable
from optimiser.tables import lengths, names, prometheus
from optimiser.tables.cells import recode, stable_order
from optimiser.tables.grid import Format
from optimiser.tables.offers import Offer, ReadingError, offer_column
from optimiser.tables.table import BLANKS

_NAMES = ("text", "number", "quantity")
_PLACES = {"cluster", "site", "rack", "region", "zone", "datacenter", "datacentre", "dc", "plant", "line", "hall"}
_PLACES |= {"building", "factory", "cabinet", "chassis", "namespace", "environment", "env", "werk", "standort", "linie"}
_TELLING = 4.0
_MOST_SPARES = 30


def choose(table: LogTable) -> None:
    """The best of the columns whose names suit, unless it only describes the machines that another one names."""
    if table.format is Format.PROMETHEUS and not table.is_given("machine"):
        table.chosen["machine"] = prometheus.SERIES
        return
    units = lengths.unit_column(table)
    found = [name for name in table.candidates("machine", _NAMES) if name != units]
    if not found:
        return
    best, *others = sorted(found, key=lambda name: len(set(table.sample(name))) < 2)
    table.chosen["machine"] = best
    if names.is_plain(best, "machine"):
        return
    for other in others:
        if _count(table, best) < _count(table, other) == _count(table, best, other):
            if not names.is_plain(other, "machine") or _count(table, other) == table.kept.sum():
                raise _either(table, f"each {quote(other)} has one {quote(best)}", [other])
            table.note(
                "reading.passed-over",
                f"{quote(best)} is not read as the machine: it only describes each {quote(other)}.",
            )
            table.chosen["machine"] = other
            return


def read(table: LogTable) -> Integers:
    """A code for each row's machine."""
    if "machine" not in table.chosen:
        return np.zeros(len(table.kept), dtype=np.int64)
    columns = table.given("machine") or [table.chosen["machine"]]
    table.drop(np.all([table.matching(name, _is_nameless) for name in columns], axis=0), "names no machine")
    table.require_rows()
    return table.combinations(columns)


def _is_nameless(text: str) -> bool:
    """Empty, or a spreadsheet's error such as #REF!."""
    return text in BLANKS or (text.startswith("#") and text.endswith(("!", "?")))


def in_order(machines: Integers, times: Floats, ties: Floats | Integers) -> Integers:
    """The order by machine, by time and by `ties`. Most logs are in order of time already, which spares a sort."""
    order = stable_order(machines)
    same, steps = np.diff(machines[order]) == 0, np.diff(times[order])
    if np.any(same & (steps < 0)):
        order = np.argsort(times, kind="stable")
        order = order[stable_order(machines[order])]
        steps = np.diff(times[order])
    if (tied := np.flatnonzero(same & (steps == 0))).size:
        places = np.union1d(tied, tied + 1)
        rows = order[places]
        order[places] = rows[np.lexsort((ties[rows], times[rows], machines[rows]))]
    return order


def groupings(table: LogTable) -> list[str]:
    """The unused columns whose values recur, as the names of machines would."""
    spare = [name for name in table.unused()[:_MOST_SPARES] if table.kind(name) in _NAMES]
    return [name for name in spare if 1 < len(table.categories(name)[1]) <= len(table.kept) / 2]


def _count(table: LogTable, *columns: str) -> int:
    return int(np.count_nonzero(np.bincount(table.combinations(columns)[table.kept])))


def _is_open(table: LogTable) -> bool:
    """Whether the machine's column is our own choice, and so may be doubted."""
    return "machine" in table.chosen and not table.is_given("machine") and table.format is Format.TABLE


def _key_with(table: LogTable, other: str) -> list[str]:
    own = table.chosen["machine"]
    return [other] if _count(table, other) == _count(table, other, own) else [other, own]


def _readings(table: LogTable, key: list[str]) -> list[Offer]:
    """The flags for the machines that `key` names, and for those that are read now."""
    keys = key, [table.chosen["machine"]]
    return [offer_column("machine", *each, purpose=f"for {_count(table, *each):,} machines") for each in keys]


def _either(table: LogTable, evidence: str, key: list[str]) -> ReadingError:
    return ReadingError(f"may name its machines in two ways: {evidence}.", *_readings(table, key))


def check_places(table: LogTable) -> None:
    """Node 1 of one cluster is not node 1 of another, unless it has moved."""
    if not _is_open(table):
        return
    own = table.chosen["machine"]
    for name in table.unused()[:_MOST_SPARES]:
        words = set(names.words(name))
        numbered_within = table.kind(own) == "number" and names.rank(name, "machine") and "component" not in words
        if (_PLACES & words or numbered_within) and table.kind(name) in _NAMES:
            rows = table.kept & ~table.matching(name, BLANKS.__contains__)
            machines = table.categories(own)[0][rows]
            firsts = np.unique(table.combinations([own, name])[rows], return_index=True)[1]
            spread = np.sum(np.bincount(machines[firsts]) > 1)
            if spread > 0.2 * np.sum(np.bincount(machines) > 1) and _count(table, name) <= rows.sum() / 2:
                raise _either(
                    table, f"one {quote(own)} occurs with several values of {quote(name)}", _key_with(table, name)
                )


def check_overlaps(table: LogTable, machines: Integers, starts: Floats, ends: Floats) -> bool:
    """Look for a column within whose values no outages overlap. True if that is now read as the machine."""
    if table.is_given("machine") or not any(table.kind(name) in _NAMES for name in table.unused()):
        return False
    rows = np.flatnonzero(table.kept & np.isfinite(ends) & (ends > starts))
    rows = rows[in_order(machines[rows], starts[rows], ends[rows])]
    rows = rows[
        (np.diff(machines[rows], prepend=-1) != 0) | (np.diff(starts[rows], prepend=-np.inf) != 0)
    ]  # no duplicates
    clashes = int(np.sum((starts[rows[1:]] < ends[rows[:-1]]) & (np.diff(machines[rows]) == 0)))
    if not clashes:
        return False
    moments, ranks = np.unique(np.concatenate([starts[rows], ends[rows]]), return_inverse=True)

    def overlaps(groups: Integers) -> int:
        """The pairs of outages of one group that overlap."""
        opens, closes = ranks.reshape(2, -1) + groups * len(moments)
        ordered = np.sort(opens)
        return int(np.sum(np.searchsorted(ordered, closes) - np.searchsorted(ordered, opens, "right")))

    name = _separating(table, machines, rows, overlaps)
    if name and "machine" not in table.chosen:
        table.chosen["machine"] = name
        table.warn(
            "reading.machine-guessed",
            f"Outages overlap, but not those with the same {quote(name)}, so that is read as the machine.",
            offer_column("machine", "none", purpose="if the log is of one machine or service"),
        )
        return True
    if name:
        _doubt(table, name, "outages of one {} overlap", is_strong=clashes > 0.2 * len(rows))
    return False


def check_repeats(table: LogTable, machines: Integers, rows: Integers, states: Integers) -> None:
    """The same for events, which take turns on any one machine. `rows` are in order of machine and time."""

    def repeats(groups: Integers) -> int:
        order = stable_order(groups)
        return int(np.sum((np.diff(groups[order]) == 0) & (np.diff(states[rows[order]]) == 0)))

    if not _is_open(table) or not table.unused() or (count := repeats(machines[rows])) < max(_TELLING, len(rows) / 10):
        return
    for name in groupings(table):
        if repeats(recode(table.combinations([table.chosen["machine"], name])[rows])) <= 0.05 * count:
            _doubt(table, name, "events of one {} repeat its state", is_strong=count > 0.2 * len(rows))
            return


def _separating(table: LogTable, machines: Integers, rows: Integers, overlaps: Callable[[Integers], int]) -> str:
    """The column that parts the overlapping outages far better than chance would, with the fewest parts."""

    def pairs(codes: Integers) -> float:
        sizes = np.bincount(codes)
        return float(sizes @ (sizes - 1.0))

    before, found = overlaps(machines[rows]), {}
    for name in groupings(table):
        own, values = table.categories(name)
        codes = recode(machines[rows] * len(values) + own[rows])
        by_chance = before * pairs(codes) / pairs(machines[rows])
        if by_chance >= _TELLING and overlaps(codes) <= 0.05 * by_chance:
            found[name] = by_chance
    return max(found, key=found.__getitem__, default="")


def _doubt(table: LogTable, name: str, finding: str, *, is_strong: bool) -> None:
    evidence = f"{finding.format(quote(table.chosen['machine']))}, but not with the same {quote(name)}"
    if is_strong:
        raise _either(table, evidence, _key_with(table, name))
    table.warn("reading.machine-in-doubt", f"Some {evidence}.", *_readings(table, _key_with(table, name)))
