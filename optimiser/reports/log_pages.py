"""What to show of a fit and of a replay."""

from typing import TYPE_CHECKING

import numpy as np

from optimiser.models.exhibits import Axis, Chart, Listing, Mark, Page, Section, Series
from optimiser.units import Dimension, conversion, format_number, format_quantity

if TYPE_CHECKING:
    from optimiser.logs.arrivals.fit import ArrivalFit
    from optimiser.logs.outages.correlation import Correlation
    from optimiser.logs.outages.fit import OutageFit, PeriodFit, Trial
    from optimiser.models.durations import Duration
    from optimiser.models.metrics import Interval
    from optimiser.studies.replay.comparison import Replay
    from optimiser.tables.table import Account

_POINTS = 150
_ESTIMATES = (Axis("field"), Axis("estimate"), Axis("95% interval"), Axis("law"))
_ALWAYS_SHOWN = ("mean_response", "mean_wait", "wait_probability", "utilisation", "availability")


def outage_page(fit: "OutageFit", done: tuple[str, ...] = (), *, full: bool = False) -> Page:
    """`done` says what was written. The `full` page, for a report, has every law that was tried."""
    rows = (
        *(_estimate(name, each.law, each.interval) for name, each in fit.fits.items()),
        ("availability", _share(fit.model_availability), " to ".join(map(_share, fit.availability_interval)), ""),
    )
    comparison = Section(
        "How well the laws fit",
        listings=tuple(_trials(name, each, full) for name, each in fit.fits.items() if len(each.survival.times)),
        charts=tuple(_survival(name, each) for name, each in fit.fits.items() if each.survival.times.any()),
        footnotes=(
            "The lowest BIC within --phases is chosen. KS is the Kolmogorov-Smirnov distance from the log. "
            "Moment matching ignores unfinished periods.",
            *fit.notes,
        ),
    )
    sections = (
        Section("", (), (Listing("", _ESTIMATES, rows),)),
        _reading(fit.account, *fit.log.describe()),
        comparison,
        *(
            [_together(fit.together)]
            if fit.together and (fit.together.evidence or full) and fit.together.overlaps
            else []
        ),
        *([Section("", done)] if done else []),
    )
    return Page("", "s", sections, fit.headline, fit.warnings)


def arrival_page(fit: "ArrivalFit", done: tuple[str, ...] = (), *, full: bool = False) -> Page:
    def rate(value: float) -> str:
        return format_quantity(value, Dimension.RATE)

    rows = (
        ("arrival_rate", rate(fit.rate), " to ".join(map(rate, fit.intervals["arrival_rate"])), ""),
        ("batch_size", format_number(fit.batch_size), "", ""),
        *(_estimate(name, law, fit.intervals[name]) for name, law in fit.laws.items()),
    )
    profile, findings = fit.profile, [f"The busiest interval starts at {fit.load.peak_start}."]
    if fit.interarrival_scv is not None:
        findings.append(f"Gaps between arrivals have scv {format_number(fit.interarrival_scv)}.")
    if fit.dispersion:
        findings.append(
            f"With the daily pattern taken out, counts per {format_quantity(fit.dispersion.scale, Dimension.TIME)} "
            f"have a variance of {format_number(fit.dispersion.index)} times their mean. Poisson arrivals give 1."
        )
    title = f"The average {profile.cycle}" if profile.cycle else "The load"
    steps = Series(
        "arrival rate",
        (*profile.starts.tolist(), float(profile.starts[-1] + profile.lengths[-1])),
        (*profile.rates.tolist(), float(profile.rates[-1])),
        "steps",
    )
    across, up = Axis(f"time from {profile.labels[0]}", Dimension.TIME), Axis("arrival rate", Dimension.RATE)
    table = Listing(title, (Axis("start"), up), tuple(zip(profile.labels, profile.rates.tolist(), strict=True)))
    chart = Chart(title, across, up, (steps,), (Mark("mean", y=fit.rate),))
    sections = (
        Section("", (), (Listing("", _ESTIMATES, rows),)),
        _reading(fit.account, f"Window: {fit.log.window.describe()}."),
        Section("The traffic", (" ".join(findings),), (table,) if full else (), (chart,), footnotes=fit.notes),
        *([Section("", done)] if done else []),
    )
    return Page("", "s", sections, fit.headline, fit.warnings)


def replay_page(replay: "Replay") -> Page:
    unit, predicted, detail = replay.time_unit, replay.predicted, replay.detail
    asked = [name for name in replay.observed if any(name in check.requirement for check in replay.checks)]
    lost = [name for name in ("drop_probability", "abandon_probability") if replay.observed[name] > 0]

    def shown(name: str, values: dict[str, float]) -> str:
        return format_quantity(values[name], replay.dimensions[name], unit) if name in values else "unknown"

    def pool(size: int | None) -> str:
        return "none" if size is None else f"{size:,}"

    rows = [
        (name, shown(name, predicted.metrics if predicted else {}), shown(name, replay.observed))
        for name in dict.fromkeys([*asked, *_ALWAYS_SHOWN, *lost])
    ]
    rows += [
        ("share of time missed", "", _share(replay.missed_share, 3)),
        ("longest miss", "", format_quantity(detail.verdict.longest_miss, Dimension.TIME)),
        ("smallest pool", pool(replay.predicted_pool) if predicted else "unknown", pool(replay.smallest_pool)),
        ("smallest pool that never misses", "", pool(replay.smallest_pool_throughout)),
    ]
    listings = [Listing("", (Axis(""), Axis("predicted"), Axis("observed")), tuple(rows))]
    if len(replay.checks) > 1:
        verdicts = tuple((check.requirement, "met" if check.met else "missed") for check in replay.checks)
        listings.append(Listing("", (Axis("requirement"), Axis("overall")), verdicts))
    how = (
        f"simulated job by job, and judged in periods of {format_quantity(detail.period, Dimension.TIME)}"
        if detail.period
        else "approximate: each stretch with one load and one number of servers up is taken as a steady state, so "
        "any overload makes the mean delays infinite"
    )
    method = f"Predicted values are by the {predicted.method} method ({predicted.quality}). " if predicted else ""
    span = format_quantity(detail.history.length, Dimension.TIME)
    footnotes = (f"{method}Observed values cover {span} and are {how}.", *replay.notes)
    sections = (
        Section("", (), tuple(listings), _timeline(replay), footnotes=footnotes),
        *([_together(replay.together)] if replay.together and replay.together.overlaps else []),
        *map(_reading, replay.accounts),
    )
    return Page(replay.title, unit, sections, replay.headline, replay.warnings)


def _share(value: float, digits: int = 4) -> str:
    return format_quantity(value, Dimension.SHARE, digits=digits)


def _law(law: "Duration") -> str:
    if law.family == "hyperexponential":
        phases = zip(law.weights, law.phase_means, strict=True)
        return " + ".join(f"{_share(weight, 2)} of {format_quantity(mean, Dimension.TIME)}" for weight, mean in phases)
    return f"Erlang mixture, scv {format_number(law.scv)}" if law.family == "erlang" else law.family


def _estimate(name: str, law: "Duration", interval: "Interval") -> tuple[str, ...]:
    mean, low, high = (format_quantity(value, Dimension.TIME) for value in (law.mean, *interval))
    return name, mean, f"{low} to {high}", _law(law)


def _reading(account: "Account", *more: str) -> Section:
    source = f"{account.file}, sheet {account.sheet}" if account.sheet else account.file
    columns = ", ".join(f'{role} = "{name}"' for role, name in account.columns.items())
    rows = tuple(
        (each.count, each.reason, ", ".join(map(str, each.lines)) + (", ..." if each.count > len(each.lines) else ""))
        for each in account.dropped
    )
    listing = Listing("", (Axis("dropped"), Axis("because the row"), Axis(f"{account.place}s")), rows)
    paragraphs = (f"{account.rows:,} rows, as {account.layout}. Columns: {columns}.", " ".join([*more, *account.notes]))
    return Section(f"Read from {source}", tuple(filter(None, paragraphs)), (listing,) if rows else ())


def _trial_name(trial: "Trial") -> str:
    name = {"hyperexponential": f"{len(trial.law.weights)} phases", "erlang": "Erlang mixture"}.get(trial.law.family)
    return f"{name or trial.law.family}, by {trial.method}"


def _trials(name: str, fit: "PeriodFit", full: bool) -> Listing:
    best = min(trial.criterion for trial in fit.trials if trial.criterion is not None)
    rows = tuple(
        (
            _trial_name(trial) + (" (chosen)" if trial is fit.chosen else ""),
            trial.law.mean,
            format_number(trial.law.scv),
            "" if trial.criterion is None else f"+{trial.criterion - best:,.0f}",
            f"{trial.distance:.3f}",
            "passes" if trial.distance <= fit.survival.critical else "fails",
            *([_law(trial.law)] if full else []),
        )
        for trial in fit.trials
    )
    columns = (Axis(name), Axis("mean", Dimension.TIME), Axis("scv"), Axis("BIC"), Axis("KS"), Axis("at 5%"))
    return Listing("", (*columns, *([Axis("law")] if full else [])), rows, fit.trials.index(fit.chosen))


def _survival(name: str, fit: "PeriodFit") -> Chart:
    seen = fit.survival
    times = np.geomspace(seen.times[seen.times > 0][0], seen.times[-1], _POINTS)
    observed = seen.shares[np.searchsorted(seen.times, times * (1 + 1e-9), "right") - 1]
    x = tuple(times.tolist())
    compared = [trial for trial in fit.trials if trial in (fit.chosen, fit.trials[0]) or trial.method == "moments"]
    series = (
        Series("the log", x, tuple(observed.tolist()), "steps"),
        *(Series(_trial_name(trial), x, tuple(trial.law.survival(times).tolist())) for trial in compared),
    )
    return Chart(
        f"{name}: fitted against observed",
        Axis("length", Dimension.TIME, log=True),
        Axis("share that last longer", Dimension.SHARE),
        series,
    )


def _together(together: "Correlation") -> Section:
    rows = tuple(
        (f"{each.down:,} or more", _share(each.observed, 2), _share(each.independent, 2)) for each in together.overlaps
    )
    columns = (Axis("machines down"), Axis("share of the time"), Axis("if independent"))
    return Section("Failures at the same time", (), (Listing("", columns, rows),))


def _timeline(replay: "Replay") -> tuple[Chart, ...]:
    """The worst moment of each slice of the history, so that a brief outage still shows."""
    history, verdict = replay.detail.history, replay.detail.verdict
    edges = np.linspace(0, history.length, 4 * _POINTS + 1)

    def worst(moments: np.ndarray, values: np.ndarray, pick: np.ufunc) -> tuple[float, ...]:
        first = np.searchsorted(moments, edges[:-1], "right") - 1
        found = values[first].astype(float)
        pick.at(found, np.minimum(np.searchsorted(edges, moments, "right") - 1, len(found) - 1), values)
        return tuple(found.tolist())

    x = tuple((edges[:-1] * conversion("s", replay.time_unit)).tolist())
    working = worst(*history.working(replay.servers), np.minimum)
    moments, rates = history.demand.steps(history.length)
    missed = worst(verdict.starts, verdict.missed.astype(float), np.maximum)
    series = (
        Series("servers working", x, working, "steps"),
        Series("load, in busy servers", x, worst(moments, rates * replay.detail.service_time, np.maximum), "steps"),
        Series(
            "target missed", x, tuple(up if bad else None for up, bad in zip(working, missed, strict=True)), "points"
        ),
    )
    return (Chart("What happened", Axis("time", Dimension.TIME), Axis("servers"), series[: 2 + any(missed)]),)
