"""What a log says of each request besides its arrival: its service, its wait, and whether it gave up."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.errors import InputError, quote
from optimiser.logs.reading import LogTable
from optimiser.tables import instants, lengths, names, time_columns

_GAVE_UP = re.compile(r"abandon|reneg|gave.?up")
_MAY_HAVE = re.compile(r"\b(?:h[au]ng.?up|missed|no.?answer|unanswered|not.answered|lost|cancel+ed)\b")
_YES, _NO = ("1", "1.0", "true", "yes", "y", "t", "x"), ("0", "0.0", "false", "no", "n", "f")
_SERVED = {"answered", "handled", "served"}
_FEW = 12


def read_details(table: LogTable, times: Floats) -> tuple[Floats, Floats, Mask, Floats]:
    """Service time, wait, whether it gave up, and patience, for each row."""
    found = {role: np.full(len(times), np.nan) for role in ("wait", "patience", "service")}
    for role in found:
        if name := table.choose(role, lengths.KINDS):
            found[role] = optional_lengths(table, name, role)
    abandoned = _abandoned(table, ~(found["service"] > 0) & ("service" in table.chosen))
    if not {"service", "wait"} <= table.chosen.keys() and not table.is_given("service"):
        with suppress(InputError):
            _from_moments(table, times, found, abandoned)
    service = np.where(abandoned, np.nan, found["service"])
    if "service" in table.chosen:
        name = table.chosen["service"]
        if lacking := int(np.sum(np.isnan(service) & table.kept & ~abandoned)):
            table.notes.append(f"{lacking:,} requests have no service time in {quote(name)}.")
        if names.words(name)[:1] == ["duration"] and "wait" not in table.chosen and not table.is_given("service"):
            table.notes.append(f"{quote(name)} is taken as service time. If it includes queueing, that is too long.")
    return service, found["wait"], abandoned, found["patience"]


def optional_lengths(table: LogTable, name: str, role: str) -> Floats:
    try:
        values = lengths.read_lengths(table, name)
    except InputError as error:
        error.message += f" To do without that column, give --column {role}=none."
        raise
    return np.where(values >= 0, values, np.nan)


def _from_moments(table: LogTable, times: Floats, found: dict[str, Floats], abandoned: Mask) -> None:
    """Fill in the wait and the service time from the moments at which service started and ended."""
    arrival = tuple(table.chosen[role] for role in ("time-date", "time") if role in table.chosen)
    before = dict(table.chosen)
    start, end = (time_columns.choose_moment(table, role) for role in ("start", "end"))
    after, table.chosen = table.chosen, before
    if not (start or end):
        return
    moments, _ = instants.read_instants(table, [arrival, start or arrival, end or start])
    arrived, started, ended = moments
    table.chosen = after
    if "wait" not in before and start:
        found["wait"] = np.where(abandoned & bool(end), ended, started) - arrived
        found["wait"][found["wait"] < 0] = np.nan
    if "service" not in before and end:
        waited = 0.0 if start else np.nan_to_num(found["wait"])
        found["service"] = np.where(ended - started - waited >= 0, ended - started - waited, np.nan)
        if not start and "wait" not in before:
            table.notes.append(
                f"Service is taken to last until {quote(end[-1])}. If that includes queueing, it is too long."
            )


def _abandoned(table: LogTable, unserved: Mask) -> Mask:
    """A word such as "hangup" or "missed" means giving up only if those requests were `unserved`."""

    def few(name: str) -> bool:
        return len(set(table.sample(name))) <= _FEW

    def surely(text: str) -> bool:
        return bool(_GAVE_UP.search(text)) and not text.startswith("not")

    def perhaps(text: str) -> bool:
        return bool(_MAY_HAVE.search(text.replace("_", " ")))

    def flagged(name: str) -> Mask:
        if set(names.words(name)) - {"is", "was", "call"} in ({word} for word in _SERVED):
            return table.matching(name, _NO.__contains__)
        return table.matching(name, lambda text: text in _YES or surely(text) or perhaps(text))

    def options() -> Iterator[tuple[str, Mask]]:
        """The surest first. Each reads whole columns, so the rest are not looked at."""
        given = table.is_given("abandoned")
        yield from ((name, flagged(name)) for name in table.candidates("abandoned") if given or few(name))
        spare = [] if given else [name for name in table.unused() if few(name)]
        texts = [name for name in spare if table.kind(name) == "text"]
        yield from ((name, rows) for name in texts if (rows := table.matching(name, surely)).any())
        yield from (
            (name, rows) for name in spare if _SERVED & set(names.words(name)) and (rows := flagged(name)).any()
        )
        for name in texts:
            if (rows := table.matching(name, perhaps)).any() and unserved[rows].mean() > 0.8:
                yield name, rows

    for name, rows in options():
        table.chosen["abandoned"] = name
        return rows
    return np.zeros(len(table.kept), dtype=bool)


def drop_duplicates(table: LogTable) -> None:
    """Two requests may look the same. Only a row that repeats an identifier is known to be a duplicate."""
    for name in table.candidates("id"):
        if not (found := set(names.words(name))) <= {"id", "uuid", "request", "call", "job"}:
            continue
        codes, values = table.categories(name)
        if len(values) > 0.5 * len(codes):
            table.drop(table.repeats(np.bincount(codes)[codes] > 1), "is a duplicate", faulty=False)
        rows, distinct = int(table.kept.sum()), len(np.unique(codes[table.kept]))
        if found & {"request", "call", "job"} and rows / 20 < distinct < rows / 1.2:
            table.warnings.append(
                f"The {rows:,} rows hold only {distinct:,} values of {quote(name)}, and each row counts as an arrival. "
                "If a request has a row for each of its events, keep one kind with --where."
            )
