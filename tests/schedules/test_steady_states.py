from dataclasses import replace

import pytest

import optimiser
from optimiser import Result
from optimiser.errors import InputError
from optimiser.reports.schedule import show_judgement
from optimiser.studies.schedule import steady_state
from tests.logs.test_replay import erlang_c

STUDY = {
    "time_unit": "h",
    "model": {"kind": "cluster", "arrival_rate": 100, "service_time": "3 min", "server_price": 2},
    "objective": {"minimise": "price", "require": ["wait_probability <= 20%"]},
    "vary": {"servers": "auto"},
}


def agents(per_hour):
    offered = per_hour / 20
    return next(n for n in range(int(offered) + 1, 99) if erlang_c(n, offered) <= 0.2) if per_hour else 0


@pytest.fixture
def plan(write):
    return lambda table, **changes: optimiser.run(STUDY | changes, profile=write("load.csv", table), analyse=False)


@pytest.mark.parametrize(
    "table",
    [
        "start,arrivals\n23:00,50\n23:30,200\n00:00,0\n00:30,75",
        "Start;Arrival_Rate\n31.01.2024 09:00;100\n31.01.2024 10:00;0\n31.01.2024 09:30;400,0\n31.01.2024 10:30;150",
        "start,arrival_rate\n0 min,100/h\n30 min,200 per 30 min\n1 h,0\n90 min,2.5/min",
        "minute,calls per min\n0,1.6666666\n30,6.6666666\n60,0\n90,2.5",
        "from,to,calls\n09:00,09:29,50\n09:30,09:59,200\n10:00,10:29,0\n10:30,10:59,75\nTotal,,325",
    ],
)
def test_each_interval_is_sized_and_costed(plan, table):
    result = plan(table)
    needed = [agents(rate) for rate in (100, 400, 0, 150)]
    assert [row["servers"] for row in result.rows()] == needed
    assert (result.schedule.total_cost, result.schedule.peak_cost) == pytest.approx((sum(needed), 4 * max(needed)))
    assert result.schedule.saving == pytest.approx(1 - sum(needed) / 4 / max(needed))
    assert (result.status, result.choice) == ("optimal", {"servers": max(needed)})
    assert not any("steady state" in warning for warning in result.warnings)


def test_short_intervals_are_warned_of(plan):
    assert "too short for a steady state" in plan("start,arrivals\n09:00,5\n09:02,9").warnings[0]


def test_a_range_sets_a_floor_and_a_ceiling(plan, write):
    result = plan("start,arrivals\n09:00,0\n10:00,100\n11:00,900", vary={"servers": {"min": 2, "max": 20}})
    assert [slot.choice.get("servers") for slot in result.schedule.intervals] == [2, agents(100), None]
    assert (result.status, result.schedule.total_cost) == ("infeasible", None)
    assert "At 11:00" in result.headline
    assert Result.load(write("result.json", result.to_json())).schedule == result.schedule


def test_a_scenario_keeps_its_ratio_to_the_load(plan):
    result = plan("start,arrivals\n09:00,40\n10:00,200", scenarios={"busy": {"arrival_rate": 150}})
    assert [row["servers"] for row in result.rows()] == [agents(60), agents(300)]


def test_many_rates_are_rounded_up(plan, monkeypatch):
    monkeypatch.setattr(steady_state, "MOST_RATES", 8)
    rates = range(100, 220, 5)
    rows = plan("\n".join(["hour,arrivals", *(f"{hour},{rate}" for hour, rate in enumerate(rates))])).rows()
    assert {row["servers"] - agents(rate) for row, rate in zip(rows, rates, strict=True)} == {0, 1}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("start,arrivals\n09:00,5\n10:00,-1\n11:00,5", "line 3"),
        ("start,arrivals\n09:00,5\n09:00,6\n10:00,5", "twice"),
        ("start,people\n09:00,5", "arrival_rate"),
        ("start,arrivals\n45304,5\n45304.5,5", "serial dates"),
        ("start,arrivals\n09:00,5", "no length"),
        ("start,arrivals\n01/02/2024,5\n01/03/2024,5", r"month may be first.*--date-order"),
    ],
)
def test_a_faulty_profile_is_refused(plan, table, message):
    with pytest.raises(InputError, match=message):
        plan(table)


UNEVEN = {
    "model": STUDY["model"] | {"service_time": {"mean": "3 min", "scv": 3}},
    "objective": {"minimise": "price", "require": ["wait_p80 <= 20 s"]},
}
THREE_LOADS = "start,arrivals\n09:00,60\n10:00,150\n11:00,90\n12:00,60"


@pytest.fixture
def sized(monkeypatch):
    """The last result for each arrival rate."""
    found, solve = {}, steady_state.solve

    def recorded(study, options):
        found[round(study.objective.model.rate)] = result = solve(study, options)
        return result

    monkeypatch.setattr(steady_state, "solve", recorded)
    return found


def test_simulation_decides_every_interval_where_they_are_few(plan, sized):
    result = plan(THREE_LOADS, **UNEVEN)
    assert {rate: each.quality for rate, each in sized.items()} == dict.fromkeys((60, 90, 150), "simulated")
    assert [slot.choice for slot in result.schedule.intervals] == [sized[rate].choice for rate in (60, 150, 90, 60)]
    assert "checked" not in " ".join([result.headline, *result.schedule.notes])


@pytest.mark.parametrize(("verify", "off_peak"), [(None, "approximate"), (False, "approximate"), (True, "simulated")])
def test_the_headline_says_when_only_the_peak_could_be_checked(plan, sized, monkeypatch, verify, off_peak):
    monkeypatch.setattr(steady_state, "_MOST_EVENTS", steady_state._FEWEST_EVENTS)
    result = plan(THREE_LOADS, **UNEVEN, search={"verify": verify})
    assert (sized[60].quality, sized[90].quality) == (off_peak, off_peak)
    assert ("Only the peak was checked" in result.headline) == (verify is None)
    assert ("schedule.peak-only" in [notice.code for notice in result.notices]) == (verify is None)


def test_the_headline_says_when_simulation_cannot_confirm_an_off_peak_interval(plan, monkeypatch):
    monkeypatch.setattr(optimiser.Cluster, "simulation_obstacle", lambda pool, events: "No." * (pool.rate < 70))
    result = plan(THREE_LOADS, **UNEVEN)
    assert result.headline.endswith("Simulation has not confirmed every interval.")
    assert "at 09:00" in result.warnings[0]


def test_exact_intervals_need_no_caution_however_many_they_are(plan, monkeypatch):
    monkeypatch.setattr(steady_state, "_MOST_EVENTS", 0)
    assert "checked" not in plan(THREE_LOADS).headline


def test_intervals_that_were_sized_by_simulation_are_said_so_with_one_warning(plan, monkeypatch):
    solve = steady_state.solve

    def vague(study, options):
        warning = optimiser.Notice("simulation.not-converged", f"It is vague at {study.objective.model.rate}.")
        return replace(solve(study, options), warnings=(warning,))

    monkeypatch.setattr(steady_state, "solve", vague)
    result = plan(THREE_LOADS, search={"method": "simulation", "precision": 0.2})
    assert "schedule.peak-checked" not in [notice.code for notice in result.schedule.notices]
    (warning,) = (notice for notice in result.notices if notice.code == "simulation.not-converged")
    assert warning.startswith("In 4 of the 4 intervals: It is vague")


def test_a_schedule_that_is_too_close_to_tell_is_not_simply_said_to_hold(plan):
    judgement = replace(plan(THREE_LOADS).schedule.judgement, holds=True, misses=0, warnings=())
    doubtful = replace(judgement, warnings=(optimiser.Notice("backlog.too-close", "It cannot tell."),))
    assert ["too close" in show_judgement(each, "it") for each in (judgement, doubtful)] == [False, True]
