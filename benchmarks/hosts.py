"""Whole searches on hosts with slots and on a spot mix. Times are of the processor, and leave out the analysis."""

import time

from benchmarks.timing import heading, row
from optimiser import Cluster, Mixed, Objective, optimise
from optimiser.models.cluster.fields import fleet
from optimiser.models.cluster.theory import erlang_c

HOSTS = {"servers": 1, "slots": 64, "service_time": "1 s", "uptime": "30 d", "repair_time": "1 h"}


def hosts(target: str, arrival_rate: float = 3050, **fields: object) -> Objective:
    model = Cluster(**HOSTS, arrival_rate=arrival_rate, **fields)
    return Objective(model, minimise="servers", require=target, vary={"servers": "auto"})


def spot_mix(load: float) -> Objective:
    steady = {"count": 1, "service_time": "30 s", "server_price": 0.68, "uptime": "90 d", "repair_time": "10 min"}
    spot = steady | {"server_price": 0.21, "uptime": "8 h", "repair_time": "15 min", "fail_together": True}
    model = Mixed(arrival_rate=load / 30, policy="fastest", servers={"steady": steady, "spot": spot})
    vary = {f"servers.{name}.count": "auto" for name in model.servers}
    return Objective(model, minimise="price", require=["wait_p95 <= 10 s", "wait_p99 <= 5 min"], vary=vary)


if __name__ == "__main__":
    questions = {
        "hosts of 64 slots, `wait_p99 <= 100 ms`": lambda: hosts("wait_p99 <= 100 ms"),
        "the same, `response_p99 <= 4.7 s`": lambda: hosts("response_p99 <= 4.7 s"),
        "the first, with a slowdown of 1% and less load": lambda: hosts("wait_p99 <= 100 ms", 1870, slowdown="1%"),
        "spot and on-demand, 15 servers' worth of work": lambda: spot_mix(15),
        "the same, 100 servers' worth": lambda: spot_mix(100),
    }
    optimise(hosts("wait_p99 <= 1 s", 100), analyse=False)  # loads the solvers
    heading("search", "answer", "solves", "time")
    for name, question in questions.items():
        fleet.build.cache_clear()
        erlang_c.erlang_c.cache_clear()
        start = time.process_time()
        result = optimise(question(), analyse=False)
        answer = f"{' + '.join(map(str, result.choice.values()))}, {result.status}, {result.quality}"
        row(name, answer, result.evaluations, f"{time.process_time() - start:.1f} s")
