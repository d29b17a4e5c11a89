import math

import pytest
from scipy.integrate import quad

import optimiser
from optimiser.errors import InputError
from tests.schedules.days import LEVEL, MODEL, plain_day, table

RATES, SERVERS = [6, 18, 9, 4], [3, 5, 2, 4]  # the second and third hours are overloaded
DAY = table(RATES, servers=SERVERS)


def column(found, name):
    return [slot.metrics[name] for slot in found.schedule.intervals]


@pytest.mark.parametrize("shift_end", ["finish", "hand-over"])
@pytest.mark.parametrize(("patience", "room"), [("never", None), ("30 min", 4)])
def test_it_agrees_with_a_plain_chain(judge, shift_end, patience, room):
    name = "wait_within(15 min)"
    found = judge(DAY, [name], {"patience": patience, "waiting_room": room}, shift_end=shift_end)
    abandon, hand_over = (0 if patience == "never" else 2), shift_end == "hand-over"
    truth = plain_day(RATES, SERVERS, 3, abandon=abandon, room=room, hand_over=hand_over, within=0.25)
    assert column(found, "mean_queue") == pytest.approx([queue for queue, _ in truth], rel=1e-6)
    assert column(found, name) == pytest.approx([level for _, level in truth], abs=1e-6)
    assert found.metrics[name] == pytest.approx(sum(r * t[1] for r, t in zip(RATES, truth, strict=True)) / sum(RATES))
    assert found.quality == "exact"


def test_ample_servers_fill_as_an_infinite_pool_does(judge):
    found = judge(table([30, 0], servers=[80, 80]))
    filled = 10 * (1 - math.exp(-3))
    assert column(found, "mean_jobs") == pytest.approx([10 - filled / 3, filled * (1 - math.exp(-3)) / 3])


def test_a_wait_counts_the_servers_that_come_later(judge):
    """Nobody works until the third hour, when every job starts at once."""
    found = judge(table([5, 0, 0], servers=[0, 0, 60]), ["wait_within(90 min)", "wait_p75", "mean_response"])
    wanted = {"wait_within(90 min)": 0.5, "wait_p75": 1.75, "mean_wait": 1.5, "mean_response": 1.5 + 1 / 3}
    assert {name: found.metrics[name] for name in wanted} == pytest.approx(wanted)
    impatient = judge(table([5, 0, 0], servers=[0, 0, 60]), ["asa"], {"patience": "1 h"}).metrics
    staying = math.exp(-1) - math.exp(-2)
    assert impatient["abandon_probability"] == pytest.approx(1 - staying)
    assert impatient["asa"] == pytest.approx(quad(lambda wait: wait * math.exp(-wait), 1, 2)[0] / staying)


@pytest.mark.parametrize("model", [{}, {"patience": "5 min", "waiting_room": 3}, {"slots": 3, "slowdown": "20%"}])
def test_a_constant_day_that_repeats_is_the_steady_state(judge, model):
    names = [LEVEL, "wait_p80", "mean_wait", "asa", "abandon_within(2 min)", "throughput", "occupancy"]
    names += [] if "slots" in model else ["response_within(30 min)", "mean_response"]
    servers = 6 if "slots" in model else 12
    found = judge(table([180] * 4, first=0, minutes=360, servers=[servers] * 4), names, model, wrap=True)
    steady = optimiser.evaluate(optimiser.Cluster(**MODEL | model, servers=servers, time_unit="h"), names)
    assert {name: found.metrics[name] for name in names} == pytest.approx(
        {name: steady[name] for name in names}, rel=1e-5
    )


def test_a_day_that_repeats_with_too_few_servers_does_not_pass(judge):
    found = judge(table([180] * 4, first=0, minutes=360, servers=[9] * 4), wrap=True)
    assert found.quality == "approximate"
    assert "does not settle" in found.warnings[0]


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {}),
        ({"patience": "30 min", "waiting_room": 4}, {"shift_end": "hand-over"}),
        ({"slots": 2, "slowdown": "40%"}, {}),
    ],
)
def test_it_agrees_with_simulated_days(judge, model, options):
    names = ["wait_within(15 min)", "wait_within(90 min)", "wait_p60", "asa"] + ([] if model else ["mean_response"])
    text = table(RATES, servers=SERVERS, service_time=["20 min", "25 min", "15 min", "20 min"])
    exact = judge(text, names, model, **options)
    simulated = judge(text, names, model, method="simulation", precision="1.5%", **options)
    assert simulated.quality == "simulated"
    pairs = zip(exact.schedule.judgement.intervals, simulated.schedule.judgement.intervals, strict=True)
    for truth, sample in [*pairs, (exact, simulated)]:
        for name, (low, high) in sample.intervals.items():
            if math.isfinite(high):
                assert truth.metrics[name] == pytest.approx(sample.metrics[name], abs=high - low + 0.003), name


CLASSES = {"gold": {"share": "30%", "priority": 1}, "rest": {"share": "70%", "priority": 2}}


@pytest.mark.parametrize(
    ("model", "name", "obstacle"),
    [
        ({"uptime": "3 h", "repair_time": "20 min"}, "wait_probability", "failures"),
        ({"traffic": {"levels": [1, 3], "lasts": ["40 min", "20 min"]}}, "wait_probability", "bursts"),
        ({"batch_size": 2}, "wait_probability", "batches"),
        ({"classes": CLASSES}, "classes.gold.mean_wait", "classes"),
    ],
)
def test_other_models_are_simulated_and_reach_their_steady_state(judge, model, name, obstacle):
    found = judge(table([180] * 4, first=0, minutes=360, servers=[14] * 4), [name], model, wrap=True, precision="3%")
    steady = optimiser.evaluate(optimiser.Cluster(**MODEL | model, servers=14, time_unit="h"), [name], "exact")
    low, high = found.intervals[name]
    assert (found.quality, high < 1.4 * low) == ("simulated", True)
    assert steady[name] == pytest.approx(found.metrics[name], abs=high - low)
    with pytest.raises(InputError, match=f"cannot carry a backlog with {obstacle}"):
        judge(DAY, model=model, method="exact")


def test_work_that_is_left_at_closing_is_warned_of(judge):
    assert "still waiting at closing" in judge(table([30, 30], servers=[5, 5])).warnings[0]
    assert not judge(table([30, 30], servers=[14, 14])).warnings


def test_servers_come_from_the_table_or_the_model(judge):
    assert column(judge(table(RATES), model={"servers": 5}), "mean_queue") == column(
        judge(table(RATES, agents=[5] * 4)), "mean_queue"
    )
    with pytest.raises(InputError, match='no column "servers"'):
        judge(table(RATES))
    with pytest.raises(InputError, match="line 3"):
        judge(table(RATES, servers=[3, 2.5, 3, 3]), model={"servers": 5})
    with pytest.raises(InputError, match="line 4"):
        judge(table(RATES, servers=SERVERS, service_time=["3 min", "3 min", "soon", "3 min"]))
