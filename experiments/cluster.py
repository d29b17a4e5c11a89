"""Figures 3 to 9 of Palmer and Mitrani, "Empirical and Analytical Evaluation of Systems with Multiple Unreliable
Servers".

The Sun log is not public, so figures 3 and 4 show the fitted laws without it. Figure 6 does not state its arrival
rates or how its phases vary, so it uses two rates of our own and balanced means.
"""

import numpy as np

import optimiser
from experiments.drawing import curve, figure
from optimiser import Cluster
from optimiser.models.exhibits import Axis, Mark, Section

UPTIME = {"weights": [0.7246, 0.2754], "rates": [0.1663, 0.0091]}
REPAIR = {"weights": [0.9303, 0.0697], "rates": [25.0043, 1.6346]}
_JOBS, _SERVERS = Axis("mean jobs"), Axis("servers")


def sun(servers: int, arrival_rate: float, uptime: object = UPTIME, repair_time: object = 0.04) -> Cluster:
    return Cluster(servers=servers, arrival_rate=arrival_rate, service_time=1, uptime=uptime, repair_time=repair_time)


def _jobs(model: Cluster, method: str = "exact") -> float:
    return optimiser.evaluate(model, method=method)["mean_jobs"]


def _density(title: str, law: dict[str, list[float]], end: float) -> Section:
    weights, rates = np.array(law["weights"]), np.array(law["rates"])
    fitted = curve("fitted", np.linspace(0, end, 100), lambda t: float(weights @ (rates * np.exp(-rates * t))))
    return figure(title, Axis("length"), Axis("density"), [fitted])


def _costs() -> Section:
    series, marks = [], []
    for rate in (7, 8, 8.5):
        objective = optimiser.Objective(sun(10, rate), minimise="4 * mean_jobs + servers", vary={"servers": "auto"})
        best = optimiser.optimise(objective, analyse=False)
        series.append(curve(f"arrival rate {rate}", range(9, 18), lambda n, cost=objective: cost(servers=n).value))
        marks.append(Mark(f"{best.choice['servers']} servers", best.choice["servers"], best.objective))
    return figure(
        "Figure 5: cost against servers", _SERVERS, Axis("cost"), series, marks, "The paper finds 11, 12 and 13."
    )


def _variability() -> Section:
    def jobs(rate: float, scv: float) -> float:
        return _jobs(sun(10, rate, {"mean": 34.62, "scv": scv}, 5), "exact" if scv else "simulation")

    series = [
        curve(f"arrival rate {rate}", (0, 1, 2, 4, 8, 12, 16), lambda scv, rate=rate: jobs(rate, scv))
        for rate in (7.5, 8)
    ]
    return figure("Figure 6: jobs against the variability of up times", Axis("scv of up time"), _JOBS, series)


def figures() -> list[Section]:
    methods = ("exact", "geometric")
    repairs = [
        curve(name, np.linspace(1, 5, 9), lambda repair, uptime=uptime: _jobs(sun(10, 8, uptime, repair)))
        for name, uptime in (("hyperexponential up times", UPTIME), ("exponential up times", 1 / 0.0289))
    ]
    loads = [curve(m, np.linspace(8.9, 9.9, 11), lambda rate, m=m: _jobs(sun(10, rate), m)) for m in methods]
    sizes = [curve(m, range(8, 14), lambda servers, m=m: _jobs(sun(servers, 7.5), m) / 7.5) for m in methods]
    return [
        _density("Figure 3: density of up times", UPTIME, 250),
        _density("Figure 4: density of repair times", REPAIR, 1.2),
        _costs(),
        _variability(),
        figure("Figure 7: jobs against repair time", Axis("mean repair time"), _JOBS, repairs),
        figure("Figure 8: exact and geometric as load rises", Axis("arrival rate"), _JOBS, loads),
        figure(
            "Figure 9: response time against servers",
            _SERVERS,
            Axis("mean response"),
            sizes,
            [Mark("target", y=1.5)],
            "The paper finds that 9 servers meet a target of 1.5.",
        ),
    ]
