"""Telling a tally of arrivals from a log of requests, and the ways in which a tally's numbers mislead."""

import re

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError, quote
from optimiser.logs.arrivals import counts
from optimiser.logs.arrivals.requests import optional_lengths
from optimiser.logs.reading import LogTable
from optimiser.tables import lengths, names

_SUBTOTAL = re.compile(r"(?:sub-?|grand )?totals?|all|gesamt|summe")
_AVERAGE = {"avg", "average", "mean", "aht"}
_ATTRIBUTES = {"status", "code", "priority", "latency", "bytes", "size", "tokens"}
_SHORTEST_STEP = 10.0
_ENOUGH_ROWS = 20


def choose_unnamed_count(table: LogTable, times: Floats) -> bool:
    """Evenly spaced rows with numbers beside the time are a tally, whatever those are called."""
    moments, rows = np.unique(times[table.kept], return_counts=True)
    steps = np.diff(moments)
    if table.is_given("count") or len(steps) < 2 or np.ptp(rows) or steps.min() < _SHORTEST_STEP:
        return False
    numbers = [name for name in table.unused() if table.kind(name) in ("number", "quantity")]
    spare = [name for name in numbers if not (_is_attribute(name) or counts.is_serial(table, name))]
    if not spare or np.mean(steps < steps.min() + 1e-3) < 0.8:
        return False
    if len(spare) > 1:
        raise InputError(
            f"has evenly spaced rows, as a table of counts does, but any of {quote(spare, 300)} could be the count. "
            "Give --column count=NAME, or --column count=none if each row is one request."
        )
    table.chosen["count"] = spare[0]
    table.warnings.append(
        f"The rows are evenly spaced, so {quote(spare[0])} is read as the arrivals in each interval. If each row is "
        "one request, give --column count=none."
    )
    return True


def _is_attribute(name: str) -> bool:
    """Whether it says something of one request."""
    found = names.words(name)
    timed = names.unit(name) and not names.per(name)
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


def from_counter(table: LogTable, times: Floats, amounts: Floats) -> Floats:
    """The rise of a running total from each row to the next. Other amounts are returned as they are."""
    rows = np.flatnonzero(table.kept)
    rows = rows[np.argsort(times[rows], kind="stable")]
    rises, name = np.diff(amounts[rows]), table.chosen.get("count", "")
    if not table.is_given("counter"):
        climbs = len(rises) >= _ENOUGH_ROWS and np.mean(rises < 0) < 0.03 and np.mean(rises > 0) > 0.5
        found = names.words(name)
        said = {"cumulative", "counter"} & set(found)
        if (
            not (name and climbs)
            or table.is_given("count")
            or (not said and ("arrivals" in found or not np.ptp(rises)))
        ):
            return amounts
        if not (said or name.casefold().endswith("_total")):
            raise InputError(
                f"has numbers in {quote(name)} that only rise. Give --column {quote(f'counter={name}')} if they are a "
                f"running total, --column {quote(f'count={name}')} if each is the count of its own interval, or "
                "--column count=none if each row is one request."
            )
    if not np.diff(times[rows]).all():
        raise InputError(f"has several running totals in {quote(name)} at one time. Keep one series with --where.")
    table.notes.append(f"{quote(name)} is a running total, so the arrivals are its rise from each row to the next.")
    table.drop(rows[-1:], "only ends the running total", faulty=False)
    table.require_rows()
    counted = np.zeros(len(amounts))
    counted[rows[:-1]] = np.where(rises < 0, amounts[rows[1:]], rises)  # a fall is a restart from 0
    return counted


def mean_services(table: LogTable, amounts: Floats) -> Floats:
    """The mean service time of each row's arrivals; NaN where it is not known."""
    found = sorted(table.candidates("service", lengths.KINDS), key=lambda name: not _AVERAGE & set(names.words(name)))
    if not found:
        return np.full(len(amounts), np.nan)
    each = optional_lengths(table, name := found[0], "service")
    rows = table.kept & (each > 0) & (amounts > 0)
    trusted = table.is_given("service") or _AVERAGE & set(names.words(name)) or rows.sum() < _ENOUGH_ROWS
    if not trusted and np.std(np.log(each[rows] / amounts[rows])) < np.std(np.log(each[rows])):
        table.warnings.append(
            f"{quote(name)} rises with the count, as a total does, so it is not read as the service time. If it is a "
            f"mean, give --column {quote(f'service={name}')}."
        )
        return np.full(len(amounts), np.nan)
    table.chosen["service"] = name
    return each
