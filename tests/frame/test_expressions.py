import math

import numpy as np
import pytest

from optimiser import Cluster, InputError, Objective

MODEL = Cluster(servers=1, arrival_rate=0.5, service_time=1, server_price=3)  # one job present, for 2 s


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("4 * mean_jobs + servers", 5),
        ("-2 ^ 2 + 2 ** 3 ** 0 - (1 - price) / 4", -1.5),
        ("max(mean_response, 1 min, 5) + sqrt(abs(-4 * servers))", 62),
        ("arrival_rate * 1 h + 30/min * 2 s + 50%", 1801.5),
        ("service_time.scv + ceil(price / 2) + log(exp(2))", 5),
        ("response_p99.9", 2 * math.log(1000)),
        ("response_within(2000 ms)", 1 - math.exp(-1)),
    ],
)
def test_values(text, value):
    assert Objective(MODEL, minimise=text)().value == pytest.approx(value)


def test_bare_numbers_are_in_the_objectives_own_unit():
    objective = Objective(
        MODEL,
        minimise="mean_response",
        require=["0.05 >= mean_response", "response_within(0.1) > 0.9"],
        time_unit="min",
    )
    outcome = objective()
    assert outcome.value == pytest.approx(2)
    assert list(outcome.slack.values()) == pytest.approx([1, 0.1 - math.exp(-3)])
    assert Objective(MODEL, minimise="60 * mean_response + servers", time_unit="min")().value == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean_respnse <= 2", 'Did you mean "mean_response"'),
        ("mean_jobs <= 2 s", "a number against a time"),
        ("mean_wait <= 2/s", "a time against a rate"),
        ("mean_wait <= 2 fortnights", "use one of us, ms"),
        ("mean_wait == 2", "needs one of <="),
        ("1 <= mean_wait <= 2", "one comparison"),
        ("1 <= 2", "names no metric"),
        ("wait_within(1) >= 80", 'Write "80%"'),
        ("wait_p100 <= 1", "not a percentile"),
        ("wait_within(2/s) >= 0.5", "a rate"),
        ("__import__('os').system('true') <= 1", "not a function"),
        ("servers.__class__ <= 1", "not a metric"),
        ("[1][0] <= servers", "Only arithmetic"),
        ("servers <= 9 ** 9 ** 9", "no finite value"),
        ("(" * 500 + "servers" + ")" * 500 + " <= 1", "nested more than"),
        ("-" * 500 + "servers <= 1", "nested more than"),
        ("price+" * 300 + "1 <= 1", "chains more than"),
        ("1" * 5000, "characters long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message) as refusal:
        Objective(MODEL, minimise="price", require=text)
    assert refusal.value.field == "objective.require.1"


@pytest.mark.parametrize("seed", range(40))
def test_intervals_and_trends_of_random_expressions_are_sound(seed):
    rng = np.random.default_rng(seed)

    def text(depth):
        if not depth:
            return rng.choice(["servers", "price", "servers", "2", "0.5", "(0 - 3)"])
        form = rng.choice(["({} + {})", "({} - {})", "({} * {})", "({} / {})", "min({}, {})", "abs({})", "({} ^ 2)"])
        return form.format(text(depth - 1), text(depth - 1)) if depth < 3 else f"{text(2)} * (servers + {text(1)})"

    try:
        expression = Objective(MODEL, minimise=text(3)).criteria.goals[0].expression
    except InputError:
        expression = Objective(MODEL, minimise="1 / (servers - price)").criteria.goals[0].expression
    ranges = {"servers": (0.5, 4.0), "price": (1.0, 3.0)}
    values = np.array([expression.value({"servers": 0.5 + 3.5 * x, "price": 3 - 2 * x}) for x in np.linspace(0, 1, 37)])
    values = values[np.isfinite(values)]
    low, high = expression.interval(ranges)
    assert np.all((low - 1e-9 <= values) & (values <= high + 1e-9))
    trend = expression.trend({"servers": 1, "price": -1}, ranges)
    assert trend is None or np.all(np.diff(values) * trend >= -1e-9)
