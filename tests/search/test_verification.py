import pytest

from optimiser import Cluster, Maintenance, Network, Objective, evaluate, optimise

AUTO = {"servers": "auto"}
# Rare, long jobs: their variance alone says that the median wait is shorter than it is.
LUMPY = Cluster(servers=6, arrival_rate=3, service_time={"distribution": "lognormal", "mean": 1, "scv": 2})


def search(model, require, method=None, **options):
    objective = Objective(model, minimise="servers", require=require, vary=AUTO, method=method, max_events=20_000_000)
    return optimise(objective, analyse=False, **options)


def test_an_approximation_is_checked_and_an_exact_answer_is_not():
    assert search(LUMPY, "mean_response <= 1.5").verification.verdict == "confirmed"
    assert search(LUMPY, "mean_response <= 1.5", verify=False).verification is None
    plain = LUMPY.with_changes({"service_time": 1})
    assert search(plain, "mean_response <= 1.3").verification is None
    assert search(plain, "mean_response <= 1.3", verify=True).verification.verdict == "confirmed"


def test_simulation_overrules_an_approximation_unless_the_method_is_named():
    # Constant service makes waiting rarer than the exponential stand-in says, and high variance makes it commoner.
    model = LUMPY.with_changes({"service_time": {"mean": 1, "scv": 0}, "servers": 4})
    fast, real = (evaluate(model, "wait_p60", method)["wait_p60"] for method in ("two-moment", "simulation"))
    assert real > 1.1 * fast
    require = f"wait_p60 <= {(fast + real) / 2}"
    named = search(model, require, "two-moment")
    assert (named.choice, named.verification.verdict) == ({"servers": 4}, "refuted")
    assert "refutes" in named.warnings[-1]
    free = search(model, require)
    assert (free.choice, free.quality, free.status) == ({"servers": 5}, "simulated", "best_found")
    assert (free.verification.verdict, free.verification.replaced) == ("confirmed", {"servers": 4})
    assert "went on with simulated values" in free.warnings[0]


def test_rare_failures_do_not_stand_in_the_way_of_the_check():
    result = search(LUMPY.with_changes({"uptime": "5 y", "repair_time": "4 h"}), "mean_response <= 1.5")
    assert (result.quality, result.verification.verdict) == ("simulated", "confirmed")


@pytest.mark.parametrize("servers", ["auto", {"min": 6, "max": 10}], ids=["one too many", "nothing feasible"])
def test_simulation_also_overrules_an_approximation_that_is_too_gloomy(servers):
    steady = {"distribution": "constant", "mean": 1}
    model = Cluster(servers=12, arrival_rate=5, service_time=steady, uptime=20, repair_time=4)
    objective = Objective(
        model, minimise="servers", require="response_p99 <= 1.9", vary={"servers": servers}, precision=0.03
    )
    assert not objective(servers=10).feasible
    result = optimise(objective, analyse=False)
    assert (result.choice, result.quality, result.verification.verdict) == ({"servers": 10}, "simulated", "confirmed")


def test_a_search_on_simulation_walks_from_the_analytic_answer():
    times = {"service_time": 1, "vacation_service_time": 2, "vacation_time": {"distribution": "constant", "mean": 2}}
    fleet = Maintenance(servers=30, vacation_size=1, arrival_rate=20, vacation_start="when-idle", **times)
    asked = {"minimise": "maintenance_cycle", "require": "mean_wait <= 0.015", "max_events": 300_000}
    objective = Objective(fleet, vary={"vacation_size": "auto"}, **asked)
    walked, scanned = (optimise(objective, engine=engine, analyse=False) for engine in ("auto", "scan"))
    assert (walked.engine, walked.choice) == ("local", scanned.choice)
    assert walked.evaluations < scanned.evaluations / 2


def test_a_refuted_answer_is_mended_close_by():
    times = {"hub_time": 0.25, "service_time": 1 / 900, "lifetime": 0.5}
    network = Network(stations=2, units=300, risk_level=0.2, confidence=0.9, **times)
    vary = {"stations": "auto", "service_time": {"min": 0.0003, "max": 0.006}}
    asked = {"minimise": "stations * (1 + 0.003 / service_time)", "require": "safe_horizon >= 0.3", "precision": 0.04}
    objective = Objective(network, vary=vary, **asked)
    result = optimise(objective, analyse=False)
    assert result.quality == "simulated"
    assert 1 < result.objective / objective(result.verification.replaced).value < 1.25
    assert any("Raise the alarm" in note for note in result.evaluation.notes)
