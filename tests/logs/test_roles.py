"""A column has a role only if its values bear that out, and a row is not always one job or one machine."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from optimiser import InputError, fit_arrivals, fit_outages
from tests.logs.made_up import DAY, HOUR, MONDAY, fleet, iso, mixture, poisson
from tests.logs.test_exports import COUNTS, STARTS, clock, table

RNG = np.random.default_rng(0)
MACHINE, START, END = map(np.array, zip(*fleet(mixture([1], [40]), mixture([1], [9]), 12, 2000, 0, 100), strict=True))
PERIODS = {"start": iso(START * HOUR), "end": iso(END * HOUR)}
TIMES = np.floor(poisson(0.005, 3 * DAY, 0))
MOMENTS = pd.to_datetime(MONDAY + TIMES, unit="s")
WORK = RNG.integers(20, 400, len(TIMES))


@pytest.fixture
def log(write):
    return lambda columns: write("log.csv", table(columns))


def says(fit, words):
    return any(words in each for each in (*fit.warnings, *fit.account.notes))


def advice(fit, path):
    """The `columns` of each --column flag that the refusal offers."""
    with pytest.raises(InputError) as refusal:
        fit(path)
    flags = re.findall(r'--column ("[^"]+"|[^\s,.]+)', str(refusal.value))
    return [dict([shlex.split(flag)[0].split("=")]) for flag in flags]


@pytest.mark.parametrize(
    "attribute",
    [
        {"host leased": np.where(MACHINE < 6, "yes", "no")},
        {"machine spare": MACHINE % 2},
        {"machine vendor": np.array(["Acme", "Bolt", "Cog"])[MACHINE % 3]},
        {"machine load": MACHINE / 7 + 0.01},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_what_describes_a_machine_is_not_the_machine(log, attribute):
    fit = fit_outages(log(attribute | {"asset": MACHINE} | PERIODS))
    assert (fit.machines, fit.outages) == (12, len(START))
    assert says(fit, "is not read as the machine")


def as_events(columns):
    twice = {name: np.tile(values, 2) for name, values in columns.items()}
    return twice | {"time": np.concatenate([*PERIODS.values()]), "state": np.repeat(["down", "up"], len(START))}


@pytest.mark.parametrize("outer", ["cluster", "System", "Gruppe"])
@pytest.mark.parametrize("layout", [lambda columns: columns | PERIODS, as_events], ids=["periods", "events"])
def test_a_machine_named_by_two_columns_is_asked_about(log, outer, layout):
    path = log(layout({outer: MACHINE // 3, "node": MACHINE % 3}))
    both, one = advice(fit_outages, path)
    assert (both, fit_outages(path, columns=one).machines) == ({"machine": f"{outer}+node"}, 3)
    fit = fit_outages(path, columns=both)
    assert (fit.machines, fit.outages, fit.account.columns["machine"]) == (12, len(START), f"{outer}+node")


def test_a_place_or_a_cause_beside_a_sound_machine_raises_no_doubt(log):
    fit = fit_outages(
        log({"site": MACHINE // 3, "host": MACHINE, "cause": RNG.choice(["a", "b"], len(START))} | PERIODS)
    )
    assert (fit.machines, says(fit, "--column")) == (12, False)


@pytest.mark.parametrize(("form", "order"), [("%y%m%d", "ymd"), ("%d%m%y", "dmy"), ("%m%d%Y", "mdy")])
@pytest.mark.parametrize("time", ["ivr_entry", "time"])
def test_dates_in_digits_lead_to_their_order_and_a_wait_is_not_the_clock(log, form, order, time):
    clocks = MOMENTS.strftime("%H%M%S" if time == "time" else "%H:%M:%S")
    path = log({"date": MOMENTS.strftime(form).astype(int), time: clocks, "w_time": WORK})
    with pytest.raises(InputError, match=f"--date-order {order}"):
        fit_arrivals(path, log_unit="s")
    np.testing.assert_array_equal(fit_arrivals(path, date_order=order).log.times, MONDAY + TIMES)


def test_a_date_that_several_clocks_could_complete_is_asked_about(log):
    clocks = {
        name: (MOMENTS + pd.Timedelta(seconds=lag)).strftime("%H:%M:%S") for name, lag in (("entry", 0), ("q_start", 9))
    }
    path = log({"date": MOMENTS.date, "Talk time": clock(WORK)} | clocks)
    with pytest.raises(InputError, match=r'\["entry", "q_start"\].*--column time='):
        fit_arrivals(path)
    fit = fit_arrivals(path, columns={"time": "entry"})
    np.testing.assert_array_equal(fit.log.times, MONDAY + TIMES)
    assert np.isnan(fit.log.wait).all()


def test_lengths_alone_are_no_clock(log):
    with pytest.raises(InputError, match='"w_time" is not read as the time'):
        fit_arrivals(log({"w_time": WORK, "agent": WORK % 7}), log_unit="s")


def test_a_number_beside_a_coarse_clock_is_not_the_count(log):
    fit = fit_arrivals(log({"date": np.repeat(np.unique(MOMENTS.date), 40), "held": WORK[:120]}))
    assert fit.arrivals == 120


def test_numbers_that_are_not_whole_may_be_rates(log):
    path = log({"time": STARTS, "api": COUNTS / 7})
    rate, count, _ = advice(fit_arrivals, path)
    assert fit_arrivals(path, columns=rate, log_unit="min").rate == pytest.approx(COUNTS.mean() / 7 / 60)
    assert fit_arrivals(path, columns=count).rate == pytest.approx(COUNTS.mean() / 7 / 1800)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": STARTS, "calls": COUNTS, "agents busy": RNG.integers(20, 40, 48)},
        {"time": STARTS, "calls": COUNTS, "processing_seconds": np.cumsum(COUNTS)},
        {"time": iso(TIMES), "busy": np.abs(np.cumsum(RNG.choice([-1, 1], len(TIMES))))},
        {"time": iso(TIMES), "service": RNG.integers(1, 4, len(TIMES))},
        {"time": iso(TIMES), "service_time": MONDAY + TIMES + WORK},
    ],
    ids=lambda columns: list(columns)[-1],
)
def test_a_gauge_or_a_code_is_not_the_service_time(log, columns):
    path, name = log(columns), list(columns)[-1]
    fit = fit_arrivals(path, log_unit="s")
    assert (fit.laws, says(fit, f'"{name}" is not read as the service time')) == ({}, True)
    assert "service_time" in fit_arrivals(path, log_unit="s", columns={"service": name}).laws


def test_the_steps_of_a_job_are_not_jobs(log):
    suffixes = ["", ".batch", ".extern", ".0"]
    ids = [f"{700 + job}{'_3' if job % 5 == 0 else ''}{step}" for job in range(len(TIMES)) for step in suffixes]
    times = {name: np.repeat(iso(TIMES + lag), 4) for name, lag in (("Submit", 0), ("Start", 5), ("End", 5 + WORK))}
    fit = fit_arrivals(log({"JobID": ids} | times))
    assert (fit.arrivals, fit.laws["service_time"].mean) == (len(TIMES), pytest.approx(WORK.mean()))
    assert [(each.count, each.faulty) for each in fit.account.dropped] == [(3 * len(TIMES), False)]


@pytest.mark.parametrize("names", [("requests 200", "requests 500"), ("east", "west")])
def test_series_side_by_side_are_asked_about_and_can_be_added(log, names):
    path = log({"Time": STARTS, names[0]: COUNTS, names[1]: ["", *COUNTS[1:] // 2]})
    assert {"count": "+".join(names)} in advice(fit_arrivals, path)
    assert fit_arrivals(path, columns={"count": "2+3"}).arrivals == COUNTS.sum() + np.sum(COUNTS[1:] // 2)


def test_a_series_that_is_not_counted_is_named(log):
    fit = fit_arrivals(log({"Time": STARTS, "calls": COUNTS, "chats": COUNTS // 2, "calls answered": COUNTS - 1}))
    assert (fit.arrivals, says(fit, "--column count=calls+chats ")) == (COUNTS.sum(), True)


def test_states_side_by_side_are_machines(log):
    states = (np.arange(48)[:, None] % [8, 12, 99] != 5).astype(int)
    path = log({"Time": STARTS} | dict(zip(("web-a", "web-b", "web-c"), states.T, strict=True)))
    fit = fit_outages(path, columns=advice(fit_outages, path)[0], up="1")
    assert (fit.machines, fit.outages, fit.availability) == (3, 11, pytest.approx(states.mean()))


@pytest.mark.parametrize(("tick", "rate"), [(4.0, 1.0), (0.25, 20.0), (0.015625, 100.0), (120.0, 0.01)])
def test_a_clock_with_an_odd_tick_is_not_batches(log, tick, rate):
    fit = fit_arrivals(log({"time_ms": np.round(poisson(rate, 3000 / rate, 1) // tick * tick * 1000).astype(int)}))
    assert (fit.batch_size, fit.log.resolution) == (1, pytest.approx(tick, rel=0.01))
    assert any("clock ticks" in note for note in fit.notes)


@pytest.mark.parametrize("outcome", ["HANG", "aufgelegt", "served"])
def test_a_hang_up_has_no_service_time(log, outcome):
    left = RNG.random(len(TIMES)) < 0.2
    path = log({"time": iso(TIMES), "outcome": np.where(left, outcome, "served"), "service_s": WORK * ~left})
    fit = fit_arrivals(path)
    assert (fit.arrivals, fit.laws["service_time"].mean) == (len(TIMES), pytest.approx(WORK[~left].mean()))
    assert says(fit, f"{left.sum()} requests")
    served = fit_arrivals(path, columns={"abandoned": "none"})
    assert served.laws["service_time"].mean == pytest.approx(np.mean(WORK * ~left))


def test_service_that_was_rounded_to_zero_counts(log):
    work = np.round(RNG.exponential(8, len(TIMES)))
    assert fit_arrivals(log({"time": iso(TIMES), "service_s": work})).laws["service_time"].mean == pytest.approx(
        work.mean()
    )


def test_an_empty_column_of_counts_does_not_make_each_row_a_request(log):
    with pytest.raises(InputError, match=r'no values in \["calls"\]'):
        fit_arrivals(log({"time": STARTS, "calls": 48 * [""]}))
