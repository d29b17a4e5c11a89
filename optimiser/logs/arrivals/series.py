"""What the values of a Prometheus reply count: a running total, a rate, or the increase over a range."""

import re

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.errors import InputError, quote
from optimiser.logs.arrivals import counters, counts
from optimiser.logs.reading import LogTable
from optimiser.tables import names
from optimiser.tables.offers import ReadingError, offer_column
from optimiser.tables.prometheus import SERIES, VALUE
from optimiser.tables.prometheus_api import read_length
from optimiser.units import SECONDS

_SELECTORS = re.compile(r'"(?:[^"\\]|\\.)*"|\'[^\']*\'|`[^`]*`')
_CHOICES = (
    offer_column("counter", VALUE, purpose="for a running total"),
    offer_column("rate", VALUE, purpose="for a rate (per second, or per --log-unit)"),
    offer_column("count", VALUE, purpose="for the arrivals in each step"),
)


def read_amounts(table: LogTable, times: Floats) -> Floats:
    """Running totals, rates per second or counts, as the table's chosen roles then say."""
    metric = table.check_one_metric()
    for label in ("le", "quantile"):
        if label in table.names and len(set(table.sample(label))) > 1:
            raise InputError(
                f"has a series for each value of {quote(label)}, and their sum would count requests many times. Query "
                "the _count series instead."
            )
    values = table.numbers(VALUE)
    table.drop(~(values >= 0), "has no value of 0 or more")
    table.require_rows()
    role, period = _meaning(table, metric, times, values)
    table.chosen["rate" if role == "rate" else "count"] = VALUE
    if role == "counter":
        table.chosen["counter"] = VALUE
    return values / period


def repeats(table: LogTable, times: Floats) -> Mask:
    """Samples that two replies both hold, where their windows meet."""
    moments, place = np.unique(times, return_inverse=True)
    found = np.ones(len(times), dtype=bool)
    found[np.unique(table.categories(SERIES)[0] * len(moments) + place, return_index=True)[1]] = False
    return found


def steps_before(table: LogTable, times: Floats) -> tuple[Floats, Floats]:
    """The start and end of what each sample describes: a rate or an increase looks back from its time."""
    steps = np.diff(np.unique(times[table.kept]))
    if not steps.size:
        raise InputError("has only one sample of each series. Give a longer window, or a shorter step.")
    step = float(np.round(steps.min(), 3))
    if np.any(np.abs(steps / step - np.round(steps / step)) > 0.01):
        raise InputError("has series that are sampled at different times. Query them with /api/v1/query_range.")
    return np.round(times - step, 6), times


def _meaning(table: LogTable, metric: str, times: Floats, values: Floats) -> tuple[str, float]:
    """The role of the values, and for a rate the seconds that it is per."""
    per = SECONDS[table.reading.log_unit or "s"]
    for role in ("counter", "rate", "count"):
        if table.given(role):
            return role, per if role == "rate" else 1.0
    query = re.sub(r"\{[^}]*\}", "", _SELECTORS.sub("", table.query))
    if re.search(r"[*/^%]", query):
        raise ReadingError("does arithmetic, so the unit of its values is not known.", *_CHOICES)
    ranges = {read_length(text) for text in re.findall(r"\[([^\]:]+)", query)}
    has_rate, has_increase = (bool(re.search(rf"\b{name}\s*\(", query)) for name in ("i?rate", "increase"))
    if has_increase and not has_rate and len(ranges) == 1 and (period := ranges.pop()):
        table.note(
            "reading.increases", "The values are increases over the query's range, so each is divided by that range."
        )
        return "rate", period
    if not has_increase and (has_rate or re.search(r"(?<![a-z])i?rate(?![a-z])", metric) or names.per(metric)):
        table.note("reading.rates", "The values are rates.")
        return "rate", (names.per(metric) or 1.0) if "per" in names.words(metric) else 1.0
    if re.search(r"_(?:sum|seconds_total|bytes_total)$", metric):
        raise ReadingError(f"holds {quote(metric)}, which adds up sizes or times.", *_CHOICES, "query a count")
    climbs = counters.climb(counters.series_of(table, times, values), values, least=3)
    if metric.endswith("_total") or (climbs and (counts.says_total(metric) or metric.endswith("_count"))):
        return "counter", 1.0
    if climbs and not np.any(values[table.kept] % 1) and not has_increase:
        table.warn(
            "reading.total-guessed",
            "The values only rise, so they are read as a running total.",
            offer_column("rate", VALUE, purpose="if they are rates"),
        )
        return "counter", 1.0
    if metric or query:
        raise ReadingError(f"holds {quote(metric or table.query)}, which may not count arrivals.", *_CHOICES)
    table.warn(
        "reading.rates-guessed",
        f"The reply does not say what was asked for. Its values are read as rates per {table.reading.log_unit or 's'}, "
        "as rate() gives.",
        offer_column("count", VALUE, purpose="if they are from increase() over one step"),
    )
    return "rate", per
