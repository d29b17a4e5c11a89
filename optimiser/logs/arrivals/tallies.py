"""Telling a tally of arrivals from a log of requests, and the ways in which a tally's numbers mislead."""

import re

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import quote
from optimiser.logs import roles
from optimiser.logs.arrivals import counts
from optimiser.logs.arrivals.requests import optional_lengths
from optimiser.logs.reading import LogTable
from optimiser.tables import lengths, names
from optimiser.tables.grid import Format
from optimiser.tables.offers import Offer, ReadingError, offer_column
from optimiser.tables.workbooks import UNCALCULATED

_SUBTOTAL = re.compile(r"(?:sub-?|grand )?totals?|all|gesamt|summe")
_AVERAGE = {"avg", "average", "mean", "aht"}
_ATTRIBUTES = {"status", "code", "priority", "latency", "bytes", "size", "tokens"}
_SHORTEST_STEP = 10.0
_ENOUGH_ROWS = 20


def choose_unnamed_count(table: LogTable, times: Floats) -> bool:
    """Evenly spaced rows with numbers beside the time are a tally, whatever those are called."""
    if table.is_given("count") or table.format is not Format.TABLE:
        return False
    numbers = [name for name in table.unused() if table.kind(name) in ("number", "quantity")]
    spare = [name for name in numbers if not (_is_attribute(name) or counts.is_serial(table, name))]
    unread = [name for name in table.unused() if table.sample(name)[:1] in ([], [UNCALCULATED])]
    unread = [name for name in unread if names.rank(name, "count") or names.rank(name, "rate")]
    if not (spare or unread) or not _is_even(table, times):
        return False
    if unread:
        raise table.missing("counts for its evenly spaced rows", "count")
    if len(np.unique(times[table.kept])) < 0.95 * table.kept.sum():  # several series, which numbers may label
        spare = [name for name in spare if name not in counts.labels(table)] or spare[-1:]
    if len(spare) > 1:
        raise ReadingError(
            f"has evenly spaced rows, as a table of counts does, but any of {quote(spare, 300)} could be the count.",
            offer_column("count", purpose="for one"),
            offer_column("count", *spare, purpose="to add them up"),
            counts.single_requests(),
        )
    name = table.chosen["count"] = spare[0]
    has_fractions = table.kind(name) == "number" and np.mean(table.sampled_numbers(name) % 1 > 0) > 0.5
    if has_fractions and not counts.says_total(name):
        raise ReadingError(
            f"has evenly spaced rows, but the numbers in {quote(name)} are not whole.",
            offer_column("rate", name, also=Offer("--log-unit"), purpose="if they are rates"),
            offer_column("count", name, purpose="if they are the arrivals in each interval"),
            counts.single_requests(),
        )
    if not counts.says_total(name):
        finding = f"The rows are evenly spaced, so {quote(name)} is read as the arrivals in each interval."
        table.warn("reading.counts-guessed", finding, counts.single_requests())
    return True


def _is_even(table: LogTable, times: Floats) -> bool:
    """Whether there is a row for each step, or one for each step and series."""
    moments, place, rows = np.unique(times[table.kept], return_inverse=True, return_counts=True)
    if len(steps := np.diff(moments)) < 2:
        return False
    step = np.median(steps)
    even = np.mean(np.abs(steps - step) <= 0.02 * step)
    # Requests on a clock of whole seconds come at even steps too, but not one to each step for long.
    if even < 0.8 or (step < _SHORTEST_STEP and (even < 0.95 or len(steps) < _ENOUGH_ROWS)):
        return False
    if np.mean(rows == 1) > 0.95:
        return True
    series = table.combinations(counts.labels(table))[table.kept]
    apart = len(np.unique(place * (series.max() + 1) + series)) > 0.95 * len(series)
    return bool(apart and len(np.unique(series)) <= 2 * np.median(rows))


def _is_attribute(name: str) -> bool:
    """Whether it says something of one request."""
    found = names.words(name)
    timed = (names.unit(name) and not names.per(name)) or {"time", "duration"} & set(found)
    return bool(timed or _ATTRIBUTES & set(found) or any(names.rank(name, role) for role in ("service", "wait", "id")))


def drop_subtotals(table: LogTable, times: Floats) -> None:
    """Rows that add up the others of their interval."""
    _, place, shared = np.unique(times, return_inverse=True, return_counts=True)
    if (crowded := shared[place] > 1).any():
        for name in table.unused():
            if table.kind(name) == "text":
                totals = table.matching(name, lambda text: bool(_SUBTOTAL.fullmatch(text))) & table.kept
                parts = np.bincount(place, table.kept & ~totals)[place] > 0
                table.drop(totals & parts & crowded, "is a totals row", faulty=False)


def mean_services(table: LogTable, amounts: Floats) -> Floats:
    """The mean service time of each row's arrivals; NaN where it is not known."""
    found = sorted(table.candidates("service", lengths.KINDS), key=lambda name: not _AVERAGE & set(names.words(name)))
    for name in [] if table.is_given("service") else found.copy():
        if not (roles.says_time(table, name) or "service" in names.words(name)):
            table.object_to("service", name, "nothing shows that it holds times, and not a number in progress")
            found.remove(name)
    if not found or table.format is not Format.TABLE:
        return np.full(len(amounts), np.nan)
    each = optional_lengths(table, name := found[0], "service")
    rows = table.kept & (each > 0) & (amounts > 0)
    trusted = table.is_given("service") or _AVERAGE & set(names.words(name)) or rows.sum() < _ENOUGH_ROWS
    if not trusted and np.std(np.log(each[rows] / amounts[rows])) < np.std(np.log(each[rows])):
        table.object_to("service", name, "it rises with the count, as a total does, and a mean would not")
        return np.full(len(amounts), np.nan)
    table.chosen["service"] = name
    return each
