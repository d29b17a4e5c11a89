"""Study files as people write them, rightly and wrongly."""

import copy
import json
import random
import tomllib

import pytest

from optimiser import InputError, OptimiserError, evaluate, load_model, load_study
from tests.conftest import ROOT

TOML = """title = "Café pool"
[model]
kind = "cluster"
servers = 14
arrival_rate = "200/h"
service_time = "3 min"
[objective]
minimise = "servers"
require = ["wait_p80 <= 20 s"]
[vary]
servers = "auto"
"""
YAML = """title: Café pool
model: {kind: cluster, servers: 14, arrival_rate: 200/h, service_time: 1.8e2}
objective:
  minimize: servers
  require: wait_p80 <= 20 s
vary: {servers: auto}
"""
TEXTS = {"toml": TOML, "yaml": YAML, "json": json.dumps(tomllib.loads(TOML), ensure_ascii=False, indent=1)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", TEXTS)
def test_any_syntax_encoding_and_line_ending(tmp_path, ending, encoding):
    path = tmp_path / f"study.{ending.upper()}"
    path.write_bytes(TEXTS[ending].replace("\n", "\r\n").encode(encoding))
    study = load_study(path)
    assert study.title == "Café pool"
    assert study.objective().metrics["wait_probability"] == pytest.approx(0.17413193359504964)


@pytest.mark.parametrize(
    ("right", "wrong", "expected"),
    [
        ('"200/h"', '"3 min"', 'model.arrival_rate is "3 min", a time. Write a rate'),
        ("arrival_rate", "arival_rate", 'model.arival_rate is not a known key. Did you mean "arrival_rate"?'),
        ("= 14", "= -3", "model.servers is -3. Write a whole number"),
        ("= 14", "= 2.5", "model.servers is 2.5. Write a whole number"),
        ("= 14", "= true", "model.servers is true"),
        ('"3 min"', "nan", "model.service_time is NaN"),
        ('"3 min"', '"never"', "has to end"),
        ('"3 min"', "{ weights = [0.5, 0.4], rates = [1, 2] }", "model.service_time.weights is [0.5, 0.4], which sums"),
        ('"3 min"', "{ mean = 1, svc = 2 }", 'model.service_time.svc is not a key of a duration. Did you mean "scv"'),
        ('"3 min"', '"3 min"\nuptime = "30 d"', "model.repair_time is needed"),
        ('"cluster"', '"clutser"', 'Did you mean "cluster"'),
        ("= 14", "= = 14", "line 4"),
        ("[vary]", "[varry]", 'Did you mean "vary"'),
        ('servers = "auto"', 'server = "auto"', 'vary.server is not a field of this model. Did you mean "servers"'),
        ('"auto"', "{ min = 9, max = 3 }", "vary.servers has min 9 above max 3"),
        ('"auto"', "{ min = 9 }", "vary.servers.max is missing"),
        ('"auto"', '"auto"\n[search]\nmethod = "exakt"', 'search.method is "exakt"'),
        ('"auto"', '"auto"\n[scenarios.busy]\nrate = 3', "scenarios.busy.rate is not a field"),
        ("wait_p80", "wiat_p80", "objective.require.1"),
        ("title", "format = 2\ntitle", "format is 2"),
        ("title", 'time_unit = "fortnight"\ntitle', "time_unit"),
    ],
)
def test_bad_input_gets_one_message_with_the_file_and_the_field(cli, write, right, wrong, expected):
    write("study.toml", TOML.replace(right, wrong))
    done = cli("run", "study.toml", "--json")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert done.err.startswith("Error: study.toml: ")
    assert expected in done.err


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.json", '{"model":\n{,}}', "line 2"),
        ("a.json", '{"title": "a", "title": "b"}', "twice"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.yaml", "model:\n  - a\n b: [", "line 3"),
        ("a.yaml", "a: &a [*a]", "nested"),
        ("a.yaml", "a: &a0 [1]\n" + "".join(f"b{n}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)), "expands"),
        ("a.yaml", "model: !!python/object/apply:os.getcwd []", "syntax error"),
        ("a.toml", "", "no keys"),
        ("a.toml", "#" * 2**21, "larger than the limit"),
        ("a.toml", 'model = "gone.toml"', "no file"),
        ("a.toml", 'model = "a.toml"', "Write a [model] table"),
        ("a.txt", "x", "unknown extension"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_documents(cli, write, name, text, expected):
    done = cli("evaluate", write(name, text))
    assert done.status == 2
    assert expected in done.err


def test_each_file_has_its_own_time_unit(cli, write, tmp_path):
    (tmp_path / "parts").mkdir()
    write("parts/m.yaml", "time_unit: h\nmodel: {kind: cluster, arrival_rate: 200, service_time: 0.05}")
    write("parts/o.json", {"time_unit": "s", "objective": {"minimise": "servers", "require": ["wait_p80 <= 20"]}})
    study = write("parts/s.toml", 'time_unit = "min"\nmodel = "m.yaml"\nobjective = "o.json"\nvary.servers = "auto"')
    found = cli("run", study, "--json").json
    assert (found["choice"], found["time_unit"], found["current"]) == ({"servers": 14}, "min", None)
    assert found["requirements"][0]["limit"] == pytest.approx(1 / 3)
    one = cli("evaluate", study, "--set", "servers=1", "--set", "arrival_rate=0.25", "--json").json
    assert one["metrics"]["mean_response"] == pytest.approx(12)


def test_set_reaches_into_durations_and_names_its_own_mistakes(cli, write):
    path = write("study.toml", TOML)
    changed = load_model(path, {"uptime": {"mean": "1 d", "scv": 3}, "repair_time": "1 h", "uptime.mean": "2 d"})
    assert (changed.uptime.mean, changed.uptime.scv) == (172800, 3)
    for setting, expected in (
        ("servers=0", "--set: servers is 0"),
        ("srvers=3", '"servers"'),
        ("servers", "path=value"),
    ):
        assert expected in cli("evaluate", path, "--set", setting).err


JUNK = [
    None,
    True,
    -1,
    0,
    2.5,
    1e308,
    1e-308,
    10**30,
    "",
    "auto",
    "never",
    "3 min",
    "1/s",
    "x.y",
    [],
    [[]],
    [0],
    {},
    {"a": 1},
]


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def garbled(text, rng):
    cut = rng.randrange(len(text) + 1)
    return text[:cut] + rng.choice(["", *"()[]{}\"',.=:*/<%-e9 \n\0é", "**"]) + text[cut + rng.randrange(3) :]


@pytest.mark.parametrize("path", sorted((ROOT / "studies").glob("*.toml")), ids=lambda path: path.stem)
def test_mangled_studies_give_an_answer_or_a_clear_error(path, write):
    rng, text = random.Random(path.stem), path.read_text(encoding="utf-8")
    original, outcomes = tomllib.loads(text), set()
    for attempt in range(120):
        data = copy.deepcopy(original)
        node, key = rng.choice(list(places(data)))
        if attempt % 4 == 0 and isinstance(node[key], str):
            node[key] = garbled(node[key], rng)
        elif attempt % 4 == 1:
            del node[key]
        else:
            node[key] = rng.choice(JUNK)
        source = write("mangled.toml", garbled(text, rng)) if attempt % 6 == 5 else write("mangled.json", data)
        try:
            model = load_study(source).objective.model
            if attempt % 3 == 0:
                evaluate(model, max_events=1000)
            outcomes.add("answer")
        except OptimiserError as error:
            outcomes.add("error" if len(str(error)) > 20 else "unclear")
    assert outcomes == {"answer", "error"}


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("ソフト表示", "cp932"), ("l’été – générés “à” 5 €", "cp1252"), ("Очередь заданий", "cp1251")],
)
def test_a_title_survives_a_legacy_code_page(title, encoding, tmp_path):
    text = (
        f'format = "1"\ntitle = "{title}"\n[model]\nkind = "cluster"\nservers = 2\narrival_rate = 1\nservice_time = 1\n'
    )
    (tmp_path / "s.toml").write_bytes(f'{text}[objective]\nminimise = "price"\n'.encode(encoding))
    assert load_study(tmp_path / "s.toml").title == title


@pytest.mark.parametrize(
    ("line", "cause"), [("title =\u00a0'a'", "non-breaking space"), ("title = “a”", "curly quote")]
)
def test_a_pasted_sign_is_named(line, cause, write):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        load_model(write("s.toml", f"format = 1\n{line}\n"))
