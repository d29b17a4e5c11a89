"""A kind that the page has never heard of: M/M/c, with a solve that can be made slow."""

import math
import time

import optimiser
from optimiser.models.kit import Evaluation, Method, Model, Stability, common, described, fields, means, proved_for


def solve(model, request):
    end = time.monotonic() + model.dawdle
    while time.monotonic() < end:
        time.sleep(0.01)
    load, count = model.arrival_rate * model.baking_time.mean, model.ovens
    busy = load**count / math.factorial(count) / (1 - load / count)
    waits = busy / (busy + sum(load**k / math.factorial(k) for k in range(count)))
    queue = waits * load / (count - load)
    return Evaluation("exact", "exact", means(load + queue, queue, model.arrival_rate))


@optimiser.register
class Bakery(Model):
    kind: str = "bakery"
    ovens: fields.Count = described("The ovens that are lit.", example=3)
    arrival_rate: fields.Rate = described("The rate at which orders come.", example="20/h")
    baking_time: fields.Period = described("The time that one order needs.", example="2 min")
    dawdle: fields.CountOrZero = described("The seconds that each solve wastes.", example=60, default=0)

    methods = {"exact": Method(solve, proves=True)}  # noqa: RUF012
    counted = ("ovens",)
    delays = ()

    def plain_metrics(self):
        return common("mean_jobs", "mean_queue", "mean_response", "mean_wait")

    def stability(self):
        load = self.arrival_rate * self.baking_time.mean / self.ovens
        return Stability(load, load < 1, "Orders come faster than they are baked.")

    @proved_for("ovens", "arrival_rate", "baking_time", "dawdle")
    def trend(self, metric, path):
        return -1 if path == "ovens" else None
