"""What every kind must hold to. A new kind is tested here as soon as it has a sampler."""

import pickle
import pydoc

import numpy as np
import pytest
from pydantic import create_model

from optimiser import Cluster, Objective, optimise
from optimiser.models import fields, paths
from optimiser.models.contract import broken_declarations
from optimiser.models.domains import IntegerRange
from optimiser.models.kit import Limit
from optimiser.models.registry import BUILT_IN, build_model
from optimiser.studies.schema import json_schema
from tests.kinds.samples import SAMPLES

SEEDS = {"cluster": 40, "mixed": 35, "network": 3}


def sample(kind, seed=0):
    return SAMPLES[kind](np.random.default_rng(seed))


@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind in BUILT_IN for seed in range(SEEDS.get(kind, 12))])
def test_every_declaration_agrees_with_the_exact_solver(kind, seed):
    assert broken_declarations(*sample(kind, seed)) == []


@pytest.mark.parametrize(
    ("declaration", "wrong", "complaint"),
    [
        ("trend", lambda self, metric, path: 1, "against its trend"),
        ("enclosure", lambda self, metric: (0.0, 0.01), "outside its enclosure"),
        ("limit", lambda self, metric, growing: Limit(50.0, "so"), "past its limit"),
        ("auto_domain", lambda self, path, varied: IntegerRange(9, 12), "range ends at 9"),
    ],
)
def test_a_false_declaration_is_found(declaration, wrong, complaint):
    liar = type("Liar", (Cluster,), {declaration: wrong, "__module__": __name__})
    assert complaint in " ".join(broken_declarations(liar(servers=4, arrival_rate=2, service_time=1)))


@pytest.mark.parametrize("kind", BUILT_IN)
def test_a_field_that_no_proof_names_switches_every_declaration_off(kind):
    model = next(each for seed in range(20) if "waiting_room" not in (each := sample(kind, seed)[0]).fields_in_use)
    extended = create_model("Extended", __base__=type(model), extra=(fields.Price, 0.0))
    idle, used = extended(**model.to_data()), extended(**model.to_data(), extra=2)
    metrics = list(model.plain_metrics().values())
    counts = [path for path, value, role in paths.leaves(model) if role.kind == "integer" and value]

    def declared(each):
        trends = [each.trend(metric, path) for metric in metrics for path in counts]
        limits = [each.limit(metric, counts[:1]) for metric in metrics]
        return [*trends, *limits, *(None if (ends := each.enclosure(m)) == m.span else ends for m in metrics)]

    assert declared(idle) == declared(model)
    assert set(declared(used)) == {None} != set(declared(model))
    assert {idle.trend(metric, "extra") for metric in metrics} == {None}
    domain = used.auto_domain(counts[0], counts[:1])
    assert domain.open_ended
    assert domain.low <= 1


def test_a_search_claims_no_bisection_for_a_field_that_no_proof_names():
    extended = create_model("Extended", __base__=Cluster, extra=(fields.Price, 0.0))
    extended.neutral_fields = ("extra",)
    question = {"minimise": "servers", "require": "mean_wait <= 0.1", "vary": {"servers": "auto"}}
    found = [
        optimise(Objective(extended(servers=9, arrival_rate=5, service_time=1, extra=extra), **question), analyse=False)
        for extra in (0, 1)
    ]
    assert [each.choice["servers"] for each in found] == [8, 8]
    assert [each.proof.partition(" ")[0] for each in found] == ["bisection,", "enumeration:"]


@pytest.mark.parametrize("kind", BUILT_IN)
def test_a_model_survives_its_file_another_unit_and_a_worker(kind):
    model, _ = sample(kind)
    for copy in (build_model(model.to_data()), model.in_unit("h").in_unit("s"), pickle.loads(pickle.dumps(model))):
        assert copy.closed_forms() == pytest.approx(model.closed_forms())


def test_help_and_the_schema_describe_every_field():
    schema = json_schema()
    for title, table in {"study": schema, **schema["$defs"]}.items():
        assert [name for name, field in table["properties"].items() if not field.get("description")] == [], title
    assert "How long a repair takes (MTTR)" in pydoc.render_doc(Cluster)
