import numpy as np
import pytest

from optimiser.logs.arrivals.fit import fit_arrivals
from optimiser.logs.arrivals.profiles import read_profile
from tests.logs.made_up import DAY, HOUR, daily, iso, office, poisson, request_text


def says(fit, word):
    return any(word in warning for warning in fit.warnings)


@pytest.mark.parametrize("shape", [daily, office])
@pytest.mark.parametrize("days", [1, 4])
def test_a_daily_pattern_is_not_burstiness(write, shape, days):
    times = poisson(0.8 / days, days * DAY, 0, shape)
    fit = fit_arrivals(write("log.csv", request_text(times)))
    assert fit.rate == pytest.approx(len(times) / days / DAY, rel=0.01)
    assert fit.load.peak_rate == pytest.approx(0.8 / days, rel=0.25)
    assert fit.profile.rates.max() == pytest.approx(0.8 / days, rel=0.15)
    assert says(fit, "swings")
    assert not says(fit, "Poisson")


@pytest.mark.parametrize(("rate", "unit"), [(0.05, "s"), (0.7, "s"), (20, "s"), (0.5, "m"), (300, "ms")])
def test_a_coarse_clock_is_not_batches(write, rate, unit):
    fit = fit_arrivals(write("log.csv", request_text(poisson(rate, 10_000 / rate, 1), unit)))
    assert fit.rate == pytest.approx(rate, rel=0.03)
    assert (list(fit.model), fit.warnings) == (["arrival_rate"], ())


@pytest.mark.parametrize(
    ("rate", "unit", "fixed"), [(1, "us", False), (1, "ms", True), (0.1, "s", False), (5, "s", False)]
)
def test_batches_are_found_on_any_clock(write, rate, unit, fixed):
    times = poisson(rate, 8000 / rate, 2)
    sizes = 3 if fixed else np.random.default_rng(2).geometric(1 / 3, len(times))
    fit = fit_arrivals(write("log.csv", request_text(np.repeat(times, sizes), unit)))
    assert (fit.rate, fit.model["batch_size"]) == pytest.approx((3 * rate, 3), rel=0.08)
    assert fit.warnings == ()


def test_rows_may_be_batches(write):
    times = poisson(0.1, 20_000, 3)
    fit = fit_arrivals(write("log.csv", "\n".join(["time,batch_size", *(f"{time},4" for time in iso(times, "ms"))])))
    assert (fit.arrivals, fit.batch_size) == (4 * len(times), pytest.approx(4, abs=0.01))


@pytest.mark.parametrize("unit", ["us", "s"])
def test_bursts_are_warned_of(write, unit):
    times = poisson(5, 2 * HOUR, 4, lambda times: np.random.default_rng(4).random(400)[(times // 20).astype(int)] < 0.2)
    fit = fit_arrivals(write("log.csv", request_text(times, unit)))
    assert says(fit, "bursty, far from Poisson")
    assert fit.batch_size == 1


def test_clockwork_is_warned_of(write):
    fit = fit_arrivals(write("log.csv", request_text(np.arange(2000) * 4.0)))
    assert fit.rate == 0.25
    assert says(fit, "more regular than Poisson")


def test_service_time_and_patience_allow_for_those_who_were_served(write):
    rng, times = np.random.default_rng(5), poisson(0.1, 100_000, 5)
    offered, patience, work = (
        rng.exponential(30, len(times)),
        rng.exponential(120, len(times)),
        rng.gamma(2, 90, len(times)),
    )
    rows = [
        f"{time},{min(wait, limit):.2f},{f'{talk:.2f},answered' if wait < limit else '0,Abandoned'}"
        for time, wait, limit, talk in zip(iso(times), offered, patience, work, strict=True)
    ]
    laws = fit_arrivals(write("log.csv", "\n".join(["call_time,wait_s,talk_time_s,outcome", *rows]))).laws
    assert (laws["service_time"].mean, laws["service_time"].scv) == pytest.approx((180, 0.5), rel=0.05)
    assert laws["patience"].mean == pytest.approx(120, rel=0.06)


def test_service_time_comes_from_the_moments_it_started_and_ended(write):
    times = poisson(0.1, 5000, 6).round()
    rows = map(",".join, zip(iso(times + 70), iso(times), iso(times + 10), strict=True))
    fit = fit_arrivals(write("log.csv", "\n".join(["end_time,submit_time,start_time", *rows])))
    assert fit.model["service_time"] == {"distribution": "constant", "mean": "60 s"}


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_counts_per_interval_give_an_average_week(write, tmp_path, noise):
    rng, starts = np.random.default_rng(7), np.arange(0, 21 * DAY, HOUR)
    expected = 2000 * office(starts) * np.where(starts // DAY % 7 < 5, 1, 0.2)
    counts = rng.poisson(expected * rng.lognormal(0, noise, len(starts)))
    rows = [f"{start},{count},180" for start, count in zip(iso(starts), counts, strict=True)]
    fit = fit_arrivals(write("log.csv", "\n".join(["Interval Start,Calls Offered,AHT (s)", *rows])))
    assert (fit.arrivals, fit.model["service_time"]) == (counts.sum(), "3 min")
    assert (fit.rate, fit.load.peak_rate) == pytest.approx((counts.mean() / HOUR, counts.max() / HOUR))
    assert says(fit, "bursty") == bool(noise)
    fit.profile.write(tmp_path / "profile.csv")
    profile, warnings = read_profile(tmp_path / "profile.csv", "s")
    assert (profile.labels[33], warnings) == ("Tue 09:00", ())
    assert profile.rates * HOUR == pytest.approx(counts.reshape(3, -1).mean(axis=0), rel=1e-5)


def test_an_even_table_is_a_tally_whatever_its_names(write):
    fit = fit_arrivals(write("log.tsv", "ts\tvalue\n09:00\t900\n10:00\t1.200\n11:00\t1.500"))
    assert (fit.arrivals, fit.model) == (3600, {"arrival_rate": "20/min"})
    assert says(fit, "--column count=none")


def test_operating_hours_leave_the_nights_out_of_the_rate(write):
    fit = fit_arrivals(write("log.csv", request_text(poisson(0.1, 5 * DAY, 8, office))), hours="09:00-17:00")
    assert fit.rate == pytest.approx(0.1, rel=0.03)
    assert (fit.profile.labels[0], fit.warnings) == ("09:00", ())


def test_the_inference_requests(shared_data):
    conv, code = (
        fit_arrivals(shared_data / f"llm-requests/AzureLLMInferenceTrace_{name}.csv") for name in ("conv", "code")
    )
    assert (conv.arrivals, round(conv.rate, 2), round(conv.interarrival_scv, 1)) == (19_366, 5.53, 1.2)
    assert (code.arrivals, round(code.rate, 2), round(code.interarrival_scv)) == (8819, 2.57, 173)
    assert list(conv.model) == list(code.model) == ["arrival_rate"]
    assert (says(conv, "Poisson"), says(code, "far from Poisson")) == (False, True)
