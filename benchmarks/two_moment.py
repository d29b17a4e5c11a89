"""The error of the two-moment approximation against simulation. Run `python -m benchmarks.two_moment`."""

from itertools import product

import numpy as np

from optimiser import Cluster, evaluate

METRICS = ("mean_response", "mean_wait", "response_p95", "wait_p95")
LAWS = {
    "constant": {"distribution": "constant"},
    "gamma, scv 0.5": {"distribution": "gamma", "scv": 0.5},
    "lognormal, scv 2": {"distribution": "lognormal", "scv": 2},
    "hyperexponential, scv 4": {"scv": 4},
}

if __name__ == "__main__":
    print(f"| service time | {' | '.join(METRICS)} |\n{'|---' * (len(METRICS) + 1)}|")
    for name, law in LAWS.items():
        errors = []
        for servers, load, uptime in product((2, 10, 50), (0.8, 0.9), ("never", 100)):
            model = Cluster(
                servers=servers, arrival_rate=1, service_time={"mean": 1, **law}, uptime=uptime, repair_time=5
            )
            model = model.with_changes({"arrival_rate": load / model.load})
            fast = evaluate(model, METRICS, "two-moment")
            real = evaluate(model, METRICS, "simulation", max_events=30_000_000)
            errors.append([fast[metric] / real[metric] - 1 for metric in METRICS])
        cells = (
            f"{np.median(np.abs(each)):.1%} ({min(each):+.0%} to {max(each):+.0%})" for each in np.transpose(errors)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
