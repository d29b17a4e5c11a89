"""Slots, users, classes, bursts, spells and zones as users write them: in files, searches, sweeps and flags."""

import pytest
from scipy.stats import binom

from optimiser import Cluster, InputError, Mixed, Objective, evaluate, optimise

POOL = {"servers": 6, "arrival_rate": 3, "service_time": 1}
FAILING = {"uptime": 200, "repair_time": 4}
SPELL = {"down": "30%", "share": "10%", "lasts": 50}
BURSTS = {"levels": [1, 2], "lasts": [30, 5]}
THREE_LEVELS = {"levels": [1, 2, 3], "lasts": [9, 9, 9]}
ZONES = {"count": 3, "uptime": 500, "repair_time": 5}
USERS = {"arrival_rate": None, "users": 20, "think_time": 5}
CLASSES = {"gold": {"share": "20%", "priority": 1}, "rest": {"share": "80%", "priority": 2}}
SPOT = {"count": 4, "service_time": 1, "uptime": 60, "repair_time": 5}
MIX = {
    "kind": "mixed",
    "arrival_rate": 4,
    "policy": "fastest",
    "servers": {"steady": {"count": 3, "service_time": 1}, "spot": SPOT},
}


def cluster(**fields):
    return {"kind": "cluster", **{name: value for name, value in (POOL | fields).items() if value is not None}}


def mixed(**spot):
    return MIX | {"servers": MIX["servers"] | {"spot": SPOT | spot}}


def build(model):
    return {"cluster": Cluster, "mixed": Mixed}[model["kind"]](**model)


@pytest.mark.parametrize(
    ("model", "field", "words"),
    [
        (cluster(slots=0), "slots", "whole number from 1"),
        (cluster(slots=4, slowdown="-5%"), "slowdown", "0 or more"),
        (cluster(slots=4, slowdown={"1": 1, "8": 3, "4": 2}), "slowdown", "4 comes after 8"),
        (cluster(slots=4, slowdown={"1": 1, "4": 0.5}), "slowdown", "take less time"),
        (cluster(slots=4, slowdown={"2": 1, "4": 2}), "slowdown", "1 job alone"),
        (cluster(slots=9, slowdown={"1": 1, "4": 2}), "slowdown", "ends at 4 jobs"),
        (cluster(users=10, think_time=5), "users", "cannot be given with arrival_rate"),
        (cluster(think_time=5), "think_time", "cannot be given with arrival_rate"),
        (cluster(arrival_rate=None, users=10), "think_time", "is missing"),
        (cluster(**USERS, batch_size=3), "batch_size", "one job at a time"),
        (cluster(batch_size={"fixed": 2.5}), "batch_size.fixed", "whole number"),
        (cluster(batch_size={"exactly": 2}), "batch_size", "fixed = 20"),
        (cluster(classes=CLASSES | {"more": {"share": "5%"}}), "classes", "sum to 105%"),
        (cluster(classes={"a": {"share": 1, "priority": 0}}), "classes.a.priority", "whole number from 1"),
        (cluster(classes={"a.b": {"share": 1}}), "classes", "full stop"),
        (cluster(classes=CLASSES, preempt="sometimes"), "preempt", "true"),
        (cluster(uptime="105%"), "uptime", "share"),
        (cluster(bad_spells=[SPELL | {"share": "60%"}] * 2), "bad_spells", "120% of the time"),
        (cluster(bad_spells=[SPELL | {"down": "130%"}]), "bad_spells.1.down", "up to 100%"),
        (cluster(bad_spells=[{"down": "5%", "share": "5%"}]), "bad_spells.1.lasts", "is missing"),
        (cluster(traffic=BURSTS | {"lasts": [30]}), "traffic.lasts", "1 entries for 2 levels"),
        (cluster(traffic=BURSTS | {"levels": [0, 0]}), "traffic.levels", "all 0"),
        (cluster(traffic=BURSTS | {"next": [[0, 1], [0.8, 0]]}), "traffic.next.2", "sums to 0.8"),
        (cluster(traffic=BURSTS | {"next": [[0.5, 0.5], [1, 0]]}), "traffic.next.1", "follow itself"),
        (cluster(traffic=THREE_LEVELS | {"next": [[0, 1], [1, 0]]}), "traffic.next", "3 rows"),
        (cluster(traffic=THREE_LEVELS | {"next": [[0, 1, 0], [1, 0, 0], [1, 0, 0]]}), "traffic.next", "to level 3"),
        (cluster(zones=3, lost_zones=4), "lost_zones", "zones.count is only 3"),
        (cluster(lost_zones=1), "lost_zones", "add zones"),
        (cluster(lost_servers=-1), "lost_servers", "whole number from 0"),
        (cluster(zones={"count": 3, "uptime": "1 y"}), "zones.repair_time", "is needed"),
        (mixed(repair_time="never"), "servers.spot.repair_time", "is needed"),
        (mixed(uptime="120%"), "servers.spot.uptime", "share"),
        (mixed(uptime="3/h"), "servers.spot.uptime", "rate"),
        (mixed(fail_together="often"), "servers.spot.fail_together", "true"),
    ],
)
def test_bad_input_names_its_field(cli, write, model, field, words):
    done = cli("evaluate", write("model.json", {"model": model}))
    assert done.status == 2
    assert f"model.{field} " in done.err
    assert words in done.err


def test_an_availability_alone_cannot_give_a_wait():
    with pytest.raises(InputError, match="repair_time is missing"):
        evaluate(Cluster(**POOL, uptime="95%"), "mean_wait")


CHANGES = [
    (cluster(slots=3), "slots", 2, cluster(slots=2)),
    (cluster(slots=2, slowdown=0.1), "slowdown", 0.5, cluster(slots=2, slowdown=0.5)),
    (cluster(**USERS), "users", 30, cluster(**USERS | {"users": 30})),
    (cluster(**USERS), "think_time", 3, cluster(**USERS | {"think_time": 3})),
    (cluster(batch_size={"fixed": 2}), "batch_size.fixed", 4, cluster(batch_size={"fixed": 4})),
    (cluster(uptime="95%", repair_time=4), "uptime", 0.8, cluster(uptime="80%", repair_time=4)),
    (cluster(traffic=BURSTS), "traffic.levels.2", 4, cluster(traffic=BURSTS | {"levels": [1, 4]})),
    (cluster(traffic=BURSTS), "traffic.lasts.2", 9, cluster(traffic=BURSTS | {"lasts": [30, 9]})),
    (
        cluster(**FAILING, bad_spells=[SPELL]),
        "bad_spells.1.down",
        0.5,
        cluster(**FAILING, bad_spells=[SPELL | {"down": 0.5}]),
    ),
    (cluster(zones=ZONES), "zones.count", 2, cluster(zones=ZONES | {"count": 2})),
    (cluster(zones=ZONES), "zones.repair_time", 20, cluster(zones=ZONES | {"repair_time": 20})),
    (cluster(zones=3), "lost_zones", 1, cluster(servers=4)),
    (cluster(), "lost_servers", 2, cluster(servers=4)),
    (mixed(), "servers.spot.uptime", 20, mixed(uptime=20)),
    (mixed(uptime="95%"), "servers.spot.uptime", 0.8, mixed(uptime=20)),
    (mixed(), "servers.spot.repair_time", 9, mixed(repair_time=9)),
    (mixed(), "servers.spot.fail_together", True, mixed(fail_together=True)),
]


@pytest.mark.parametrize(("model", "path", "value", "changed"), CHANGES, ids=[each[1] for each in CHANGES])
def test_a_field_can_be_varied_swept_and_put_in_a_scenario(cli, write, model, path, value, changed):
    """Each change lengthens the response, to that of the model which is written out with it."""
    expected, today = evaluate(build(changed))["mean_response"], build(model).written(path)
    assert expected > evaluate(build(model))["mean_response"]
    found = optimise(Objective(build(model), maximise="mean_response", vary={path: [today, value]}), analyse=False)
    assert found.objective == pytest.approx(expected)

    over = f"{path}={today},{value}".replace("True", "true").replace("False", "false")
    swept = cli("sweep", write("model.json", {"model": model}), "--over", over, "--metric", "mean_response", "--json")
    assert swept.json["points"][-1]["metrics"]["mean_response"] == pytest.approx(expected)

    question = {"minimise": "price", "require": "mean_response <= 1000", "scenarios": {"worse": {path: value}}}
    checks = optimise(Objective(build(model), **question), analyse=False).requirements
    assert {check.scenario: check.value for check in checks}["worse"] == pytest.approx(expected)


def test_one_class_share_moves_the_others():
    model, metric = Cluster(**POOL, classes=CLASSES, preempt=True), "classes.gold.mean_wait"
    alone = evaluate(Cluster(**POOL | {"arrival_rate": 0.6 * 3}))["mean_wait"]
    found = optimise(Objective(model, maximise=metric, vary={"classes.gold.share": [0.2, 0.6]}), analyse=False)
    assert found.objective == pytest.approx(alone)


@pytest.mark.parametrize("quorum", [1, 2, 7])
def test_how_many_95_percent_nodes_make_a_service_of_three_nines(cli, quorum):
    done = cli("size", "--uptime", "95%", "--require", f"up_at_least({quorum}) >= 99.9%")
    fewest = next(nodes for nodes in range(1, 30) if binom.sf(quorum - 1, nodes, 0.95) >= 0.999)
    assert done.out.startswith(f"Use {fewest} servers")


@pytest.mark.parametrize(
    ("flags", "fields"),
    [
        ("--arrival-rate 9 --slots 4 --slowdown 10%", {"slots": 4, "slowdown": 0.1}),
        ("--users 60 --think-time 5s", USERS | {"users": 60}),
        ("--arrival-rate 9 --batch-size {fixed=3}", {"batch_size": {"fixed": 3}}),
        ("--arrival-rate 9 --bursts 2,5s,30s", {"traffic": BURSTS}),
        ("--arrival-rate 9 --uptime 200 --repair-time 4 --bad-spell 30%,10%,50s", FAILING | {"bad_spells": [SPELL]}),
        ("--arrival-rate 9 --zones 3 --zone-uptime 500 --zone-repair-time 5", {"zones": ZONES}),
        ("--arrival-rate 9 --zones 3 --lost-zones 1", {"zones": 3, "lost_zones": 1}),
        ("--arrival-rate 9 --lost-servers 2", {"lost_servers": 2}),
    ],
)
def test_the_flags_of_size_are_those_fields(cli, flags, fields):
    found = cli("size", "--service-time", "1", *flags.split(), "--require", "mean_wait <= 0.1", "--json").json
    servers = found["choice"]["servers"]
    enough, fewer = (
        evaluate(build(cluster(**{"arrival_rate": 9, "servers": count} | fields)))["mean_wait"]
        for count in (servers, servers - 1)
    )
    assert found["metrics"]["mean_wait"] == pytest.approx(enough)
    assert enough <= 0.1 < fewer


@pytest.mark.parametrize(
    ("flags", "flag"),
    [
        ("--bursts 5,5min", "--bursts"),
        ("--bursts 5,soon,30min", "--bursts"),
        ("--bad-spell 130%,10%,1d", "--bad-spell"),
        ("--zones 3 --zone-uptime 1y", "--zone-repair-time"),
        ("--zones 0", "--zones"),
        ("--zones 3 --lost-zones 4", "--lost-zones"),
        ("--users 5 --think-time 1", "--users"),
        ("--slots 0", "--slots"),
    ],
)
def test_size_names_the_flag_at_fault(cli, flags, flag):
    done = cli("size", "--arrival-rate", "9", "--service-time", "1", *flags.split())
    assert done.status == 2
    assert done.err.startswith(f"Error: {flag} ")
