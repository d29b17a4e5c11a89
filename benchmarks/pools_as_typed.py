"""Seeded clusters with the numbers that people type: jobs of milliseconds to hours, and repairs of minutes to weeks."""

import math
from typing import Any, NamedTuple

import numpy as np

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0


class Pool(NamedTuple):
    fields: dict[str, Any]
    percentile: str
    limit: float
    """On that percentile, in seconds, for a sizing."""


def draw(seed: int, *, every_field: bool) -> Pool:
    """Unless `every_field` is wanted, traffic is steady, failures are independent and a server runs one job."""
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** rng.random():.2g}")

    def sometimes(chance: float) -> bool:
        return bool(rng.random() < chance)

    def uneven(mean: float, chance: float) -> Any:
        return {"mean": mean, "scv": float(rng.choice([0.5, 2, 4, 8]))} if sometimes(chance) else mean

    servers, job, uptime = int(spread(2, 5000)), spread(0.005, 2 * HOUR), spread(DAY, 1000 * DAY)
    repair = spread(MINUTE, min(14 * DAY, uptime / 4))
    fields: dict[str, Any] = {
        "servers": servers,
        "service_time": uneven(job, 0.12),
        "uptime": uneven(uptime, 0.3),
        "repair_time": uneven(repair, 0.4),
    }
    burst = spread(5, 500) * job
    options: list[tuple[float, dict[str, Any]]] = [
        (0.15, {"service_time": {"distribution": "lognormal", "mean": job, "scv": float(rng.choice([0.5, 2, 8]))}}),
        (0.2, {"repair_crews": math.ceil(servers * repair / uptime * rng.uniform(1.3, 4))}),
        (0.1, {"patience": job * spread(0.5, 30)}),
        (0.1, {"waiting_room": int(spread(5, 2000))}),
    ]
    if every_field:
        options += [
            (0.25, {"slots": int(spread(2, 64)), "servers": max(2, servers // 10)}),
            (0.3, {"traffic": {"levels": [1, spread(1.2, 4)], "lasts": [4 * burst, burst]}}),
            (0.25, {"bad_spells": [{"down": spread(0.03, 0.3), "share": spread(0.002, 0.1), "lasts": 3 * repair}]}),
            (0.15, {"zones": {"count": 2, "uptime": spread(200 * DAY, 2000 * DAY), "repair_time": spread(HOUR, DAY)}}),
            (0.08, {"batch_size": {"fixed": int(spread(2, 20))} if sometimes(0.5) else spread(1.5, 10)}),
            (0.08, {"classes": {"urgent": {"share": 0.2, "priority": 1}, "rest": {"share": 0.8, "priority": 2}}}),
        ]
    for chance, option in options:
        fields |= option if sometimes(chance) else {}
    capacity = fields["servers"] * fields.get("slots", 1) * uptime / (uptime + repair) / job
    rate = float(f"{rng.uniform(0.3, 0.98) * capacity:.3g}")
    if every_field and sometimes(0.08) and not {"traffic", "batch_size"} & fields.keys():
        fields |= {"users": math.ceil(11 * rate * job), "think_time": 10 * job}
    else:
        fields["arrival_rate"] = rate
    delay = str(rng.choice(["wait", "response"]))
    limit = job * (1 if delay == "wait" else 30 if isinstance(fields["service_time"], dict) else 9)
    return Pool(fields, f"{delay}_p{rng.choice(['99', '99.9'])}", limit)
