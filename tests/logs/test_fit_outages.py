import numpy as np
import pytest
from scipy import optimize, stats

from optimiser.durations import Duration, parse_duration
from optimiser.errors import InputError
from optimiser.logs import goodness, likelihood
from optimiser.logs.outages.fit import fit_outages
from tests.logs.made_up import HOUR, fleet, mixture, outage_text

EXPONENTIAL = mixture([1], [500]), mixture([1], [10])


def fitted(write, rows, machines, length, **options):
    path = write("log.csv", outage_text(rows, length))
    return fit_outages(path, fleet_size=machines, since="0", until=f"{length} h", **options)


def test_phases_are_recovered_from_a_window_no_longer_than_the_long_phase(write):
    rows = fleet(mixture([0.7, 0.3], [20, 1000]), mixture([0.9, 0.1], [1, 30]), 4000, 1000, 0, warm_up=6000)
    fit = fitted(write, rows, 4000, 1000, phases=4)
    up, repair = (parse_duration(fit.model[name], "h") for name in ("uptime", "repair_time"))
    assert len({row[0] for row in rows}) < 2800
    assert up.weights == pytest.approx([0.7, 0.3], abs=0.02)
    assert up.phase_means == pytest.approx([20, 1000], rel=0.06)
    assert repair.weights == pytest.approx([0.9, 0.1], abs=0.02)
    assert repair.phase_means == pytest.approx([1, 30], rel=0.1)
    assert fit.uptime.periods.whole.mean() < 0.4 * up.mean * HOUR
    assert fit.model_availability == pytest.approx(fit.availability, abs=3e-4)
    assert fit.warnings == ()


def test_intervals_cover_the_truth_and_independent_failures_raise_no_alarm(write):
    fits = [
        fitted(
            write, fleet(*EXPONENTIAL, machines, 30_000 / machines, seed, 100), machines, 30_000 / machines, phases=1
        )
        for seed in range(20)
        for machines in (5, 60)
    ]
    for truth, intervals in (
        (500 * HOUR, [fit.uptime.interval for fit in fits]),
        (10 * HOUR, [fit.repair_time.interval for fit in fits]),
        (500 / 510, [fit.availability_interval for fit in fits]),
    ):
        assert sum(low <= truth <= high for low, high in intervals) >= 35
    assert np.median([fit.uptime.interval[1] / fit.uptime.interval[0] for fit in fits]) < 1.8
    assert not any(fit.together.evidence for fit in fits)


def test_exponential_periods_get_one_phase(write):
    fit = fitted(write, fleet(*EXPONENTIAL, 200, 5000, 1, 100), 200, 5000)
    assert [each.law.family for each in fit.fits.values()] == ["exponential", "exponential"]


def test_steady_periods_get_a_steady_law(write):
    rows = fleet(lambda rng, n: rng.gamma(4, 100, n), lambda rng, n: np.full(n, 2.0), 800, 900, 2, 4000)
    fit = fitted(write, rows, 800, 900)
    assert (fit.uptime.law.mean / HOUR, fit.uptime.law.scv) == pytest.approx((400, 0.25), rel=0.08)
    assert fit.model["repair_time"]["distribution"] == "constant"


def test_the_papers_layout_recovers_the_papers_parameters(write):
    rng = np.random.default_rng(3)
    up = mixture([0.7246, 0.2754], [1 / 0.1663, 1 / 0.0091])(rng, 20_000)
    down = mixture([0.9303, 0.0697], [1 / 25.0043, 1 / 1.6346])(rng, 20_000)
    between = np.where(np.arange(20_000) % 40 == 0, down / 2, up + down)
    lines = (f"{a:.6f},{b:.6f}" for a, b in zip(down, between, strict=True))
    fit = fit_outages(write("sun.csv", "\n".join(["Outage Duration,Time Between Events", *lines])), log_unit="s")
    assert (fit.outages, fit.account.dropped[0].count) == (19_500, 500)
    exponential, *_, moments = fit.uptime.trials
    assert 1 / fit.uptime.law.phase_means == pytest.approx([0.1663, 0.0091], rel=0.04)
    assert 1 / fit.repair_time.law.phase_means == pytest.approx([25.0043, 1.6346], rel=0.08)
    assert moments.law.phase_means[1] == pytest.approx(1 / 0.0091, rel=0.08)
    assert exponential.distance > 0.3 > fit.uptime.survival.critical > fit.uptime.chosen.distance


def test_moment_matching_and_the_distance_agree_with_their_definitions():
    values = mixture([0.8, 0.2], [1, 20])(np.random.default_rng(4), 2000)
    law = goodness.match_moments(values)
    for k, factorial in ((1, 1), (2, 2), (3, 6)):
        assert factorial * np.dot(law.weights, law.phase_means**k) == pytest.approx(np.mean(values**k))
    survival = goodness.Survival.of(likelihood.Periods.complete(values, 1e-12))
    assert survival.distance(Duration.exponential(4.0)) == pytest.approx(
        stats.kstest(values, "expon", (0, 4)).statistic
    )


def test_the_gradient_is_that_of_the_likelihood():
    rng = np.random.default_rng(5)
    periods = likelihood.Periods(rng.exponential(3, 200).round(), rng.random(200) < 0.3, rng.random(200) < 0.3, 1.0)
    point = rng.normal(size=7) / 2
    numeric = optimize.approx_fprime(point, lambda x: likelihood._mixture_cost(x, periods)[0])
    assert likelihood._mixture_cost(point, periods)[1] == pytest.approx(numeric, abs=1e-5)


def test_a_fleet_without_machine_names_keeps_its_overlaps(write):
    rows = fleet(*EXPONENTIAL, 100, 3000, 6, 100)
    named = fitted(write, rows, 100, 3000)
    unnamed = fitted(write, rows, 100, 3000, columns={"machine": "none"})
    assert (unnamed.outages, unnamed.availability) == (named.outages, pytest.approx(named.availability))
    assert unnamed.uptime.law.mean == pytest.approx(named.uptime.law.mean)


def test_contradictions_are_warned_of(write):
    rows = fleet(*EXPONENTIAL, 50, 3000, 7, 100)
    rows += [(machine, start, start + 0.1) for start in range(100, 3000, 200) for machine in range(5)]
    assert "Failures come together" in fitted(write, rows, 50, 3000).warnings[0]
    assert "Too few outages (2)" in fitted(write, [(0, 5, 6), (1, 50, 52)], 2, 100).warnings[0]
    with pytest.raises(InputError, match=r"--fleet-size is 3, but the log names 50"):
        fitted(write, rows, 3, 3000)


def test_the_gpu_faults(shared_data):
    fit = fit_outages(shared_data / "gpu-faults/fault_trace.json", log_unit="d", fleet_size=400)
    assert (fit.outages, fit.together.peak) == (582, 35)
    assert (fit.availability, fit.model_availability) == pytest.approx((0.9768, 0.9768), abs=1e-4)
    repairs = fit.repair_time.periods.whole
    assert (repairs.mean() / HOUR, goodness.scv(repairs)) == pytest.approx((133.3, 6.6), abs=0.05)
    assert fit.uptime.periods.whole.mean() / HOUR == pytest.approx(793, abs=0.5)
    assert fit.uptime.law.mean / HOUR == pytest.approx(5600, abs=50)
    assert "25 or more machines were down 5.6% of the time, where independence predicts 0.001%" in fit.warnings[0]
    assert [len(each["weights"]) for each in fit.model.values()] == [2, 2]
    assert all("4 phases" in note for note in fit.notes)


def test_the_status_incidents(shared_data):
    path = shared_data / "status-incidents/downtime_windows.csv"
    found, planned = fit_outages(path).to_dict(), fit_outages(path, where="impact != maintenance").to_dict()
    assert (found["machines"], found["outages"], planned["outages"]) == (1, 718, 730)
    for fit, mean, scv in (
        (found["uptime"], 49.8, 1.6),
        (found["repair_time"], 4.14, 13.9),
        (planned["repair_time"], 2.47, 3.8),
    ):
        assert fit["mean"] / HOUR == pytest.approx(mean, rel=2e-3)
        assert fit["complete"]["scv"] == pytest.approx(scv, abs=0.05)


def test_operating_hours_do_not_make_failures_come_together(write):
    rows = fleet(mixture([1], [200]), mixture([1], [8]), 50, 4000, 0, 500)
    fit = fit_outages(write("log.csv", outage_text(rows, 4000)), hours="08:00-18:00")
    assert not fit.together.evidence
