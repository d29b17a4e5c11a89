import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optimiser import LimitError, NumericalError, UnsupportedError, evaluate
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import single_server
from optimiser.models.evaluation import Request
from optimiser.models.pipeline.analytic import progressive
from tests.pipeline.lines import TWINS, UNLIKE, figure_8, line, node, random_stage, stage

RARELY_UP = stage(node(10, 0.01, 0.01, count=2))


def plain_method(model, levels=100):
    """Section 4 of the paper on truncated chains, with every machine by itself. Each stage's queue distributions."""
    before, output, found = [], {(): model.arrival_rate}, []
    for part in model.stages:
        machines = [each for each in part.nodes for _ in range(each.count)]
        weights = [
            share / each.count for share, each in zip(part.routing, part.nodes, strict=True) for _ in range(each.count)
        ]
        everyone, first = before + machines, len(before)
        modes = list(itertools.product((0, 1), repeat=len(everyone)))
        moves = np.zeros((len(modes), len(modes)))
        for (row, mode), (place, each) in itertools.product(enumerate(modes), enumerate(everyone)):
            other = modes.index((*mode[:place], 1 - mode[place], *mode[place + 1 :]))
            moves[row, other] = (each.uptime if mode[place] else each.repair_time).rate
        offered = np.array(modes)[:, first:] * weights if model.strategy == "selective" else np.zeros((len(modes), 1))
        offered = np.where(offered.sum(axis=1, keepdims=True) > 0, offered, weights)
        inflow = offered / offered.sum(axis=1, keepdims=True) * [[output[mode[:first]]] for mode in modes]
        output = dict.fromkeys(itertools.product((0, 1), repeat=len(machines)), 0.0)
        found.append([])
        for place, each in enumerate(machines):
            serving = [mode[first + place] * each.service_time.rate for mode in modes]
            blocks = (0, moves), (1, np.diag(inflow[:, place])), (-1, np.diag(serving))
            rates = sum(sparse.kron(sparse.eye(levels, k=k), sparse.csr_array(block)) for k, block in blocks)
            balance = (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).T.tocsc()
            joint = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())).reshape(levels, -1)
            found[-1].append(joint.sum(axis=1) / joint.sum())
            for own in output:
                same = joint[:, [mode[first:] == own for mode in modes]]
                output[own] += own[place] * each.service_time.rate * same[1:].sum() / same.sum()
        before = machines
    return found


@pytest.mark.parametrize(
    ("model", "method", "expected"),
    [
        (line(17, "fixed", stage(*UNLIKE, routing=[62, 38])), "exact", 7.608190614052611),
        (line(17, "selective", stage(*UNLIKE, routing=[62, 38])), "exact", 4.7803627359378345),
        (line(10, "fixed", TWINS, TWINS), "isolated", 4.529292929292872),
        (line(10, "fixed", TWINS, TWINS), "two-stage", 4.610418239616055),
        (line(10, "selective", TWINS, TWINS), "two-stage", 1.1766851602181405),
        (line(4, "fixed", RARELY_UP, RARELY_UP), "two-stage", 175.60990365596348),
        (figure_8(), "isolated", 3.892820345740141),
        (figure_8(), "two-stage", 4.086448268651196),
    ],
)
def test_the_lines_of_the_paper(model, method, expected):
    found = evaluate(model, method=method)
    assert found["mean_response"] == pytest.approx(expected, rel=1e-9)
    assert found.quality == ("exact" if method == "exact" else "approximate")


@pytest.mark.parametrize("strategy", ["fixed", "selective"])
def test_every_distribution_matches_plain_chains(strategy):
    rng = np.random.default_rng(3)
    stages = [random_stage(rng, 2), random_stage(rng, 2), random_stage(rng, 2)]
    stages[1]["nodes"][0]["count"] = 2
    model = line(2.5, strategy, *({**each, "routing": rng.uniform(1, 2, 2).tolist()} for each in stages))
    found = evaluate(model, method="two-stage")
    for place, (part, plain) in enumerate(zip(model.stages, plain_method(model), strict=True), 1):
        for number, each, truth in zip((1, 2), part.nodes, (plain[0], plain[-1]), strict=True):
            path = f"stages.{place}.nodes.{number}"
            assert found[f"{path}.mean_jobs"] == pytest.approx(each.count * truth @ np.arange(len(truth)), rel=1e-8)
            assert found.details["queue_length_distributions"][path][:10] == pytest.approx(truth[:10], rel=1e-7)


def test_reliable_nodes_are_a_jackson_network():
    model = line(3, "selective", stage(node(4), node(2), routing=[2, 1]), stage(node(2.5, count=2)))
    found = evaluate(model)
    assert found["mean_jobs"] == pytest.approx(2 / 2 + 1 / 1 + 2 * 1.5 / 1)
    assert found["stages.2.mean_queue"] == pytest.approx(2 * 0.6**2 / 0.4)
    assert found["stages.2.wait_probability"] == pytest.approx(0.6)


def test_percentiles_of_one_reliable_node():
    found = evaluate(line(3, "fixed", stage(node(4))), ["response_p95", "wait_p90", "wait_within(0)"])
    assert found.quality == "exact"
    assert found["response_p95"] == pytest.approx(math.log(20), rel=1e-6)
    assert found["wait_p90"] == pytest.approx(math.log(7.5), rel=1e-6)
    assert found["wait_within(0)"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("speed", "failure", "repair", "load"),
    [
        (50, 3e-8, 1e-4, 0.5),
        (50, 3e-8, 1e-4, 0.99),
        (1e3, 1e-8, 1e-7, 0.9),
        (1, 0.01, 0.1, 1 - 1e-7),
        (1, 1e2, 1e3, 1e-8),
    ],
)
def test_stiff_queues_keep_their_digits(speed, failure, repair, load):
    up = repair / (failure + repair)
    own = Environment.birth_death(np.array([repair]), np.array([failure]), np.array([1 - up, up]))
    queue = single_server.solve((own * own * own).with_rates(np.repeat([0.0, speed], 4), load * speed * up))
    assert queue.mean == pytest.approx(load * (1 + speed * failure / (failure + repair) ** 2) / (1 - load), rel=1e-7)


def test_an_overloaded_queue_is_never_given_a_number():
    own = Environment.birth_death(np.ones(1), np.ones(1), np.array([0.5, 0.5]))
    with pytest.raises(NumericalError):
        single_server.solve(own.with_rates([0.0, 1.0], 0.6))


def test_a_zero_weight_takes_a_node_out_of_use():
    alone = evaluate(line(5, "selective", stage(UNLIKE[0]), TWINS), method="two-stage")
    both = evaluate(line(5, "selective", stage(*UNLIKE, routing=[1, 0]), TWINS), method="two-stage")
    assert both["mean_response"] == pytest.approx(alone["mean_response"])
    assert both["stages.1.nodes.2.mean_jobs"] == 0


@pytest.mark.parametrize("strategy", ["fixed", "selective"])
def test_a_table_can_imitate_either_strategy(strategy):
    rng = np.random.default_rng(1)
    simple = line(6, strategy, random_stage(rng, 3), random_stage(rng, 2))
    tabled = simple.with_changes({"strategy": "per-state"})
    tabled = tabled.with_changes(tabled.adopt(simple, simple.expand_path("routing")))
    assert len(tabled.stages[0].routing) == 8
    assert evaluate(tabled, method="two-stage").metrics == pytest.approx(evaluate(simple, method="two-stage").metrics)


def response_within(model, modes):
    return progressive(model, Request(details=False), "two-stage", modes)["mean_response"]


@pytest.mark.parametrize("strategy", ["fixed", "selective"])
def test_counting_loses_nothing_on_identical_machines(strategy):
    model = line(7, strategy, *[stage(node(3, 0.2, 0.8, count=4))] * 3)
    assert response_within(model, 10) == pytest.approx(response_within(model, 512), rel=1e-9)


@pytest.mark.parametrize("strategy", ["fixed", "selective"])
def test_counting_stays_close_on_unlike_machines(strategy):
    rng = np.random.default_rng(2)
    model = line(7, strategy, random_stage(rng, 4), random_stage(rng, 3))
    reduced, full = response_within(model, 10), response_within(model, 512)
    assert reduced != full
    assert reduced == pytest.approx(full, rel=0.005)


def test_wide_and_large_stages_are_reduced_and_say_so():
    rng = np.random.default_rng(4)
    model = line(6, "selective", random_stage(rng, 10), stage(node(0.05, 0.001, 0.01, count=200)), random_stage(rng, 2))
    found = evaluate(model, method="two-stage")
    assert found.details["reduced_stages"] == [1, 2, 3]
    assert any("Reduced configurations" in note for note in found.notes)
    assert found["mean_response"] == pytest.approx(evaluate(model, method="isolated")["mean_response"], rel=0.02)


def test_exact_names_a_method_that_copes():
    with pytest.raises(UnsupportedError, match="two-stage"):
        evaluate(figure_8(), method="exact")
    wide = line(6, "selective", random_stage(np.random.default_rng(0), 10))
    with pytest.raises(LimitError, match="two-stage"):
        evaluate(wide, method="exact")
    assert evaluate(wide, method="two-stage").quality == "approximate"
    with pytest.raises(UnsupportedError, match="simulation"):
        evaluate(figure_8(), "response_p95", "two-stage")


def test_other_distributions_are_simulated_or_flagged():
    model = line(1, "fixed", stage({"service_time": {"mean": 0.5, "scv": 0}}))
    assert model.default_method(()) == "simulation"
    found = evaluate(model, method="exact")
    assert found.quality == "approximate"
    assert "stages.1.nodes.1.service_time" in found.warnings[0]
