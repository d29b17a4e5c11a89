"""The planner chooses from what each method declares."""

import pytest

import optimiser
from optimiser import Cluster, UnsupportedError, evaluate
from optimiser.models.evaluate import make_request
from optimiser.models.kit import Accuracy, Evaluation, Method, Model, Stability, common, described, fields

POOL = {"servers": 4, "arrival_rate": 2, "service_time": 1}
CONSTANT = {"distribution": "constant", "mean": 1}


class WarmingCluster(Cluster):
    warm_up: fields.Rate = described("How quickly a server warms up.", default=1.0)


class LabelledCluster(WarmingCluster):
    neutral_fields = (*Cluster.neutral_fields, "warm_up")


@pytest.mark.parametrize("method", [None, "exact", "simulation"])
def test_a_field_that_no_method_covers_is_refused_by_name(method):
    with pytest.raises(UnsupportedError, match="warm_up is in use, but no method"):
        evaluate(WarmingCluster(**POOL, warm_up=3), "mean_wait", method)


@pytest.mark.parametrize("model", [WarmingCluster(**POOL), LabelledCluster(**POOL, warm_up=3)])
def test_a_field_that_is_unused_or_neutral_changes_nothing(model):
    found = evaluate(model, "mean_wait")
    assert (found.quality, found["mean_wait"]) == ("exact", pytest.approx(2 / 23))


def test_simulation_comes_before_an_approximation_of_unknown_error():
    found = evaluate(Cluster(**POOL | {"service_time": CONSTANT}), "wait_p95")
    assert found.method == "simulation"
    assert "only approximates a service_time that is not exponential" in found.details["passed_over"]["two-moment"]


def test_an_approximation_that_is_known_to_be_close_comes_before_simulation():
    found = evaluate(Cluster(servers=1, arrival_rate=0.5, service_time=CONSTANT), "mean_wait")
    assert (found.method, found["mean_wait"]) == ("two-moment", pytest.approx(0.5))


def test_a_rough_method_answers_last_and_with_a_warning():
    found = evaluate(
        Cluster(**POOL | {"service_time": CONSTANT}, uptime=1e5, repair_time=10), "wait_p95", max_events=1e4
    )
    assert found.quality == "approximate"
    assert "method.rough" in [each.code for each in found.warnings]


def answering(name):
    return lambda model, request: Evaluation(name, "approximate", {"mean_wait": 1.0})


def within(error):
    return lambda model, metrics: Accuracy("approximate", "this model", {"mean_wait": error * model.rate})


class Guessed(Model):
    kind: str = "guessed"
    rate: fields.Rate = described("It scales the error of each method.")
    methods = {  # noqa: RUF012
        "dear": Method(answering("dear"), accuracy=within(0.001), cost=100),
        "cheap": Method(answering("cheap"), accuracy=within(0.01), cost=1),
    }

    def plain_metrics(self):
        return common("mean_wait")

    def stability(self):
        return Stability(0.5, True)


@pytest.mark.parametrize(("rate", "method"), [(2, "cheap"), (4, "dear")])
def test_the_cheapest_method_with_an_error_under_three_percent_is_taken(rate, method):
    assert evaluate(Guessed(rate=rate), "mean_wait").method == method


@pytest.mark.parametrize("events", [299_000_000, 300_000_000])
def test_every_budget_that_is_given_is_kept(events):
    request = make_request(Cluster(**POOL), (), seed=0, precision=0.01, max_events=events, named=False)
    objective = optimiser.Objective(Cluster(**POOL), minimise="mean_wait", max_events=events)
    assert request.max_events == objective.simulated().request.max_events == events
