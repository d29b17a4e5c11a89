"""Time that a log does not cover is neither counted as quiet nor lost with its arrivals kept."""

import numpy as np
import pytest

from optimiser import InputError, fit_arrivals, fit_outages, replay
from optimiser.logs.arrivals.profiles import read_profile
from tests.logs.made_up import DAY, HOUR, iso, poisson, request_text
from tests.logs.test_exports import COUNTS, STARTS, table

MINUTES = np.r_[0:16, 35:60]
POOL = {"model": {"kind": "cluster", "servers": 2, "arrival_rate": 1, "service_time": 1}}


@pytest.mark.parametrize(
    ("totals", "said"),
    [
        (5000 + 600 * MINUTES, "spread evenly"),
        (np.where(MINUTES < 35, 5000 + 600 * MINUTES, 600 * (MINUTES - 30)), "cannot be known"),
        (np.where(MINUTES < 40, 900_000, 400_000) + 600 * MINUTES, "cannot be known"),
    ],
    ids=["rise", "restart in the gap", "a sum that loses a part"],
)
def test_a_running_total_across_a_gap(write, totals, said):
    path = write("log.csv", table({"time": iso(60 * MINUTES), "http_requests_total": totals}))
    fit = fit_arrivals(path)
    assert (fit.rate, fit.load.peak_rate, fit.arrivals) == pytest.approx((10, 10, 59 * 600))
    assert any(said in warning for warning in fit.warnings)
    assert fit_arrivals(path, until="2024-01-01 00:20").arrivals == 20 * 600


def test_running_totals_of_several_hosts_restart_on_their_own(write):
    steps = np.arange(41)
    rows = {"time": iso(60 * np.r_[steps, steps]), "host": np.repeat(["a", "b"], 41)}
    long = fit_arrivals(
        write("a.csv", table(rows | {"requests_total": np.r_[900 + 60 * steps, 120 * (steps % 30 + 1)]}))
    )
    wide = write("b.csv", table({"time": iso(60 * steps), "a": 900 + 60 * steps, "b": 120 * (steps % 30 + 1)}))
    for fit in (long, fit_arrivals(wide, columns={"counter": "a+b"})):
        assert (fit.rate, fit.load.peak_rate) == pytest.approx((3, 3))


def stops(days):
    starts = (DAY * np.array(days)[:, None] + HOUR * np.arange(9, 17)).ravel()
    return table({"start": iso(starts), "end": iso(starts + 360)})


def test_idle_days_are_not_uptime(write):
    path, window = write("log.csv", stops([0, 1, 8, 15, 16, 30])), {"until": "2024-02-01", "hours": "9-17"}
    assert any("25 of the 31 days" in each and "--skip-idle-days" in each for each in fit_outages(path).warnings)
    assert any("--hours 09:00-17:00" in each for each in fit_outages(path, skip_idle_days=True).warnings)
    fit = fit_outages(path, skip_idle_days=True, **window)
    assert (fit.availability, fit.account.warnings) == (pytest.approx(0.9), ())
    with pytest.raises(InputError, match="share a clock"):
        replay(POOL, outages=path, arrivals=path, skip_idle_days=True)


def test_idle_weekends_lead_to_hours(write):
    path = write("log.csv", stops([day for day in range(19) if day % 7 < 5]))
    assert any("--hours Mon-Fri " in warning for warning in fit_outages(path).warnings)
    assert fit_outages(path, hours="Mon-Fri 9-17").account.warnings == ()


@pytest.mark.parametrize("per_day", [0.3, 2, 5, 30])
def test_days_that_are_quiet_by_chance_are_not_called_idle(write, per_day):
    starts = poisson(per_day / DAY, 300 * DAY, 0)
    assert fit_outages(write("log.csv", table({"start": iso(starts), "end": iso(starts + 9)}))).account.warnings == ()


def test_days_missing_from_a_log_of_requests(write):
    times = poisson(0.02, 10 * DAY, 0, lambda times: times // DAY % 3 == 0)
    path = write("log.csv", request_text(times))
    assert any("--skip-idle-days" in warning for warning in fit_arrivals(path).warnings)
    assert fit_arrivals(path, skip_idle_days=True).rate == pytest.approx(len(times) / 4 / DAY, rel=0.01)


@pytest.mark.parametrize(
    ("days", "reading", "labels", "minutes"),
    [
        (1, {"since": "2024-01-01 08:20", "until": "2024-01-01 10:40"}, ["08:20", "09:00", "10:00"], [40, 60, 40]),
        (1, {"since": "2024-01-01 08:40", "until": "2024-01-01 10:01"}, ["08:40", "09:00"], [20, 61]),
        (4, {"hours": "08:30-10:15"}, ["08:30", "09:00", "10:00"], [30, 60, 15]),
    ],
)
def test_a_part_of_an_hour_stays_a_part_in_a_profile(write, tmp_path, days, reading, labels, minutes):
    path = write("log.csv", request_text(np.arange(0, days * DAY, 10), "s"))
    fit_arrivals(path, interval="1 h", **reading).profile.write(tmp_path / "load.csv")
    profile, warnings = read_profile(tmp_path / "load.csv", "s")
    assert all(label in written for label, written in zip(labels, profile.labels, strict=True))
    assert ((profile.lengths / 60).tolist(), warnings) == (pytest.approx(minutes), ())
    assert profile.rates == pytest.approx(0.1)


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": STARTS, "value": COUNTS * 1.0},
        {"time": iso(1800 * np.arange(49)), "requests_total": np.cumsum([7, *COUNTS])},
        {"time": 2 * STARTS, "queue": np.repeat(["a", "b"], 48), "calls": [*COUNTS - 5, *48 * [5]]},
        {"time": iso(poisson(0.05, 8 * HOUR, 0)), "duration": np.ones(len(poisson(0.05, 8 * HOUR, 0)))},
    ],
    ids=["unnamed counts", "counter", "two queues", "requests"],
)
def test_a_profile_takes_what_a_fit_takes(write, columns):
    path = write("log.csv", table(columns))
    assert read_profile(path, "s")[0].rates == pytest.approx(fit_arrivals(path, log_unit="s").profile.rates)
