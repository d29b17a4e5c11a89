import itertools

import numpy as np
import pytest

from optimiser import InputError, Pipeline, evaluate
from optimiser.models.domains import Shares, ShareTable
from optimiser.models.metrics import MEANS
from tests.pipeline.lines import TWINS, UNLIKE, line, node, random_stage, stage


@pytest.mark.parametrize(
    "routing",
    [
        [-1, 2],
        [0, 0],
        [1, 1, 1],
        [],
        "even",
        [1, float("nan")],
        [{"working": [1], "shares": [1]}],
        [{"working": [3], "shares": [1, 1]}],
        [{"working": [1], "shares": [0, 0]}],
        [{"working": [1, 2], "shares": [1, 1]}, {"working": [2, 1], "shares": [1, 1]}],
        [{"shares": [1, 1]}],
    ],
)
def test_bad_shares_name_the_stage(routing):
    with pytest.raises(InputError, match=r"^stages\.2\.routing.*stage 2 \(Paint\)"):
        line(5, "per-state", TWINS, stage(*UNLIKE, routing=routing, name="Paint"))


@pytest.mark.parametrize(
    ("strategy", "stages", "field"),
    [
        ("fixed", [], "stages"),
        ("fixed", [stage()], "stages.1.nodes"),
        ("fixed", [stage(node(1, count=0))], "stages.1.nodes.1.count"),
        ("fixed", [stage({"service_time": 1, "uptime": 5})], "stages.1.nodes.1.repair_time"),
        ("per-state", [stage(*[UNLIKE[0]] * 5)], "stages.1.nodes"),
    ],
)
def test_other_bad_input_names_its_field(strategy, stages, field):
    with pytest.raises(InputError) as caught:
        line(1, strategy, *stages)
    assert caught.value.field == field


def test_weights_are_normalised_and_default_to_capacity():
    model = line(1, "fixed", stage(*UNLIKE, routing=[3, 1]), stage(node(2, 1, 1, count=3), node(1)))
    assert model.written("stages.1.routing") == [0.75, 0.25]
    assert model.written("stages.2.routing") == [0.75, 0.25]
    assert Pipeline(**model.to_data()) == model
    assert evaluate(model.in_unit("min"), method="two-stage")["mean_response"] == pytest.approx(
        evaluate(model, method="two-stage")["mean_response"] / 60
    )


def test_a_table_outlives_a_change_of_strategy_or_count():
    model = line(5, "per-state", stage(*UNLIKE, routing=[{"working": [1, 2], "shares": [3, 1]}]))
    for strategy, count in itertools.product(("fixed", "selective", "per-state"), (0, 1, 3)):
        changed = model.with_changes({"strategy": strategy, "stages.1.nodes.2.count": count})
        assert evaluate(changed, method="two-stage").stable
    assert evaluate(model.with_changes({"strategy": "fixed"}), method="two-stage")[
        "stages.1.nodes.1.throughput"
    ] == pytest.approx(3.75)


def test_selective_loads_match_enumeration():
    ups, weights = np.array([0.5, 0.5, 0.8, 0.9]), np.array([0.35, 0.35, 0.3 - 1e-7, 1e-7])
    expected = np.zeros(4)
    for state in map(np.array, itertools.product((0, 1), repeat=4)):
        offered = weights * state if state.any() else weights
        expected += np.where(state, ups, 1 - ups).prod() * offered / offered.sum()
    nodes = node(9, 1, 1, count=2), node(9, 1, 4), node(9, 1, 9)
    known = line(1, "selective", stage(*nodes, routing=[0.7, *weights[2:]])).closed_forms()
    found = [known[f"stages.1.nodes.{number}.throughput"] for number in (1, 2, 3)]
    assert found == pytest.approx([2 * expected[0], *expected[2:]], rel=1e-12)


def test_an_unstable_line_names_the_node_and_what_is_lacking():
    nodes = node(4), node(2, name="old")
    uneven = evaluate(line(5, "fixed", TWINS, stage(*nodes, routing=[1, 1])), method="two-stage")
    assert not uneven.stable
    assert "stage 2, node 2 (old)" in uneven.notes[0]
    assert "Another split of stage 2 would be stable" in uneven.notes[0]
    assert "stage 2 is stable: it can finish 6/s of the 7.5/s that arrive, so it lacks 1.5/s" in (
        line(7.5, "fixed", TWINS, stage(*nodes)).stability().reason
    )
    assert not line(6, "fixed", stage(*nodes)).stability().stable
    assert "lacks 1/s" in line(1, "selective", stage(node(1, count=0), node(2, count=0))).stability().reason


def test_selective_routing_can_waste_a_slow_node():
    # Any weight sends the slow node at least a quarter of the jobs, so the best is the quick node alone.
    model = line(5.2, "selective", stage(node(10, 1, 1), node(1, 1, 1)))
    assert "No selective split of stage 1 is stable: at best it can finish 5/s" in model.stability().reason
    assert model.with_changes({"strategy": "fixed"}).stability().stable


@pytest.mark.parametrize("seed", range(6))
def test_the_first_start_is_stable_whenever_any_split_is(seed):
    rng = np.random.default_rng(seed)
    nodes = [node(10 ** rng.uniform(0, 1.3), rng.uniform(0.05, 1), 1) for _ in range(3)]
    grid = [weights for weights in itertools.product((0, 1e-3, 0.1, 0.3, 1), repeat=3) if 1 in weights]
    least = min(line(1, "selective", stage(*nodes, routing=weights)).stability().load for weights in grid)
    model = line(0.9999 / least, "selective", stage(*nodes))
    assert model.with_changes(model.starts(["stages.1.routing"])[0]).stability().stable


@pytest.mark.parametrize("seed", range(4))
def test_declarations_hold(seed):
    rng = np.random.default_rng(seed)
    model = line(4, ("fixed", "selective")[seed % 2], *(random_stage(rng, 2) for _ in range(1 + seed // 2)))
    before = evaluate(model, method="two-stage")
    changes = {
        "arrival_rate": 4.5,
        "stages.1.nodes.2.count": 2,
        "stages.1.nodes.1.server_price": 3,
        "stages.1.nodes.1.service_time": 0.25,
        "stages.1.routing": [0.45, 0.55],
        "strategy": "per-state",
    }
    for path, value in changes.items():
        after = evaluate(model.with_changes({path: value}), method="two-stage")
        for name, old in before.metrics.items():
            trend, change = model.trend(model.metric(name), path), after[name] - old
            assert trend is None or (trend * change >= -1e-12 if trend else abs(change) < 1e-12), (path, name)
    for name in ("mean_jobs", "mean_response"):
        floor = model.limit(model.metric(name), ["stages.1.nodes.1.count"]).value
        assert floor <= model.enclosure(model.metric(name))[0] <= before[name]


def test_convexity_is_claimed_only_for_one_fixed_stage():
    model, path = line(4, "fixed", random_stage(np.random.default_rng(0), 2)), "stages.1.routing"
    found = [evaluate(model.with_changes({path: [share, 1 - share]})) for share in np.linspace(0.3, 0.7, 7)]
    for name in MEANS:
        assert model.convex(model.metric(name), [path])
        assert (np.diff([each[name] for each in found], 2) > 0).all()
    assert not model.with_changes({"strategy": "selective"}).convex(model.metric("mean_jobs"), [path])


def test_share_domains_read_either_form():
    row = Shares(3, absent=(1,))
    table = ShareTable(((1, 3), (3,), ()), row)
    rows = table.from_unit(table.to_unit([0.25, 0, 0.75]))
    assert [each["shares"] for each in rows] == [[0.25, 0, 0.75], [0, 0, 1], [0.25, 0, 0.75]]
    assert row.from_unit(row.to_unit(rows)) == [0.25, 0, 0.75]


def test_results_name_the_bottleneck_and_chart_the_loads():
    model = line(12, "fixed", TWINS, stage(*UNLIKE, routing=[1, 1], name="Paint"))
    found = evaluate(model, method="two-stage")
    assert found.details["bottleneck"] == "stages.2.nodes.2"
    assert "stage 2 (Paint), node 2" in found.notes[0]
    assert model.charts(found)[0].series[0].y == pytest.approx([0.66, 0.66, 6.6 / 14, 6 / 9 / 0.875])
