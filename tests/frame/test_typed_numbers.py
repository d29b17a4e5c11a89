"""Clock times and marked thousands, wherever a quantity is read."""

import datetime

import pytest

from optimiser import Cluster, InputError, Objective, evaluate, load_model, optimise, run, sweep
from optimiser.cli.sweep_values import read_over
from optimiser.units import Dimension, parse_quantity

TIME, RATE, SHARE, NUMBER, PRICE = (Dimension(name) for name in ("time", "rate", "share", "number", "price"))
DESK = {"kind": "cluster", "servers": 19, "arrival_rate": "200/h", "service_time": 270}
SAID = '"4:30" was read as minutes and seconds: 4 min 30 s.'


def said(warnings):
    return sum(SAID in warning for warning in warnings)


@pytest.mark.parametrize(
    ("written", "dimension", "in_minutes"),
    [
        ("4:30", TIME, 4.5),
        ("04:30 min", TIME, 4.5),
        ("4:30h", TIME, 270),
        ("90:00", TIME, 90),
        ("0:01.5", TIME, 0.025),
        ("1:02:30", TIME, 62.5),
        ("100:00:00 hours", TIME, 6000),
        (datetime.timedelta(hours=2), TIME, 120),
        ("30,000 h", TIME, 1.8e6),
        ("1,000 h", TIME, 6e4),
        ("1,500 ms", TIME, 0.025),
        ("1,234.5 min", TIME, 1234.5),
        ("33,600/week", RATE, 10 / 3),
        ("33\u202f600 per week", RATE, 10 / 3),
        ("1,200/h", RATE, 20),
        ("100 per 0:30", RATE, 200),
        ("1,234,567", NUMBER, 1234567),
        ("1,980", PRICE, 1980),
    ],
)
def test_what_is_read(written, dimension, in_minutes):
    assert parse_quantity(written, dimension, "min") == pytest.approx(in_minutes)


@pytest.mark.parametrize(
    ("written", "dimension", "message"),
    [
        ("1,5", NUMBER, 'Write "1.5" or "15"'),
        ("1,234", NUMBER, 'Write "1.234" or "1234"'),
        ("1,250 s", TIME, "ambiguous"),
        ("0,500/s", RATE, "ambiguous"),
        ("12,34,567/d", RATE, "no commas"),
        ("1.234,5/h", RATE, 'Write "1234.5/h"'),
        ("99,950%", SHARE, "ambiguous"),
        ("4:75", TIME, "00 to 59"),
        ("4:3", TIME, "two digits"),
        ("4:30 pm", TIME, "cannot be read"),
        ("1:02:03:04", TIME, "cannot be read"),
        ("4:30", RATE, "a time. Write a rate"),
    ],
)
def test_what_is_asked_about(written, dimension, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(written, dimension)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.toml",
            'time_unit = "min"\n[model]\nkind = "cluster"\nservers = "1,200"\narrival_rate = 1\nservice_time = {}',
        ),
        ("a.yaml", "time_unit: min\nmodel:\n kind: cluster\n servers: 1,200\n arrival_rate: 1\n service_time: {}"),
        (
            "a.yml",
            "%YAML 1.1\n---\ntime_unit: min\nmodel:\n"
            " kind: cluster\n servers: 1,200\n arrival_rate: 1\n service_time: {}",
        ),
    ],
)
def test_unquoted_times_in_files_are_lengths_of_time(write, name, text):
    model = load_model(write(name, text.format("10:02:30")))
    assert (model.servers, model.service_time.mean) == (1200, pytest.approx(602.5))


def test_toml_says_what_needs_quotes(write):
    with pytest.raises(InputError, match="Put 4:30 in quotes"):
        load_model(write("a.toml", "[model]\nservice_time = 4:30\n"))


def test_size_reads_them_and_says_how(cli):
    words = ("size", "--arrival-rate", "33,600/week", "--require", "wait_within(0:00:20) >= 80%")
    typed, literal = (cli(*words, "--service-time", time, "--json") for time in ("4:30", "00:04:30"))
    assert typed.json["choice"] == literal.json["choice"] == {"servers": 19}
    assert (said(typed.json["warnings"]), literal.json["warnings"]) == (1, [])
    assert SAID in typed.err


@pytest.mark.parametrize(
    "study",
    [
        {"model": DESK | {"patience": {"mean": "4:30"}}},
        {"objective": {"minimise": "servers", "require": "mean_wait <= 4:30"}},
        {"objective": {"minimise": "servers", "require": ["wait_within(4:30) >= 90%", "servers <= 3"]}},
        {"vary": {"service_time": ["4:30", "0:05:00"]}},
        {"scenarios": {"slow": {"service_time.mean": "4:30"}}},
        {"search": {"time_limit": "4:30"}},
    ],
)
def test_every_part_of_a_study_says_how_it_was_read(cli, write, study):
    whole = {"time_unit": "h", "model": DESK | {"service_time": "270 s"}, "objective": {"minimise": "servers"}}
    whole |= {"vary": {"servers": [18, 19]}} | study
    assert said(run(whole, analyse=False).warnings) == 1
    assert cli("run", write("study.json", whole)).err.count(SAID) == 1


def test_every_kind_of_answer_says_it(cli, write):
    model, plain = Cluster(**DESK | {"service_time": "4:30"}), write("desk.json", {"model": DESK})
    assert model == Cluster(**DESK)
    assert said(evaluate(model.in_unit("h")).warnings) == said(sweep(model, {"servers": [18, 19]}).warnings) == 1
    assert said(optimise(Objective(model, minimise="servers", vary={"servers": [19]}), analyse=False).warnings) == 1
    assert evaluate(Cluster(**DESK)).warnings == ()
    for words in (("evaluate", "--set", "service_time=4:30"), ("sweep", "--over", "service_time=4:30,0:05:00")):
        assert said(cli(*words, plain, "--json").json["warnings"]) == 1
    log = write("log.csv", "time\n" + "".join(f"2024-01-01 {n // 60:02}:{n % 60:02}:07\n" for n in range(600)))
    assert said(cli("replay", plain, "--arrivals", log, "--set", "service_time=4:30", "--json").json["warnings"]) == 1


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("mean_wait <= 0:20", 20),
        ("mean_wait <= 1:30 h + 1:00:00", 9000),
        ("throughput >= 36,000/h", 10),
        ("price <= 1,250", 1250),
        ("price <= max(1,200)", 200),
        ("price <= max(1, (1,200))", 1200),
        ("mean_wait <= min(0:20,0:30)", 20),
    ],
)
def test_expressions(text, limit):
    assert Objective(Cluster(**DESK), minimise="price", require=text)().checks[0].limit == pytest.approx(limit)


@pytest.mark.parametrize("text", ["mean_wait <= 1,5 s", "mean_wait <= 1,250", "max(price - 1,000, 0) <= 5"])
def test_expressions_ask_about_commas(text):
    with pytest.raises(InputError, match="thousands"):
        Objective(Cluster(**DESK), minimise="price", require=text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10..50:10", [10, 50, 10]),
        ("1h..8h:30min", ["1h", "8h", "30min"]),
        ("4:00..5:30", ["4:00", "5:30"]),
        ("4:00..5:00:0:30", ["4:00", "5:00", "0:30"]),
        ("4:00..5:00:30s", ["4:00", "5:00", "30s"]),
        ("4:00..5:00 step 0:30", ["4:00", "5:00", "0:30"]),
        ("30s..1:30", ["30s", "1:30"]),
        ("59:00..1:02:30", ["59:00", "1:02:30"]),
        ("1:00..2:30h", ["1:00h", "2:30h"]),
        ("30,000..40,000/week:5,000", ["30,000/week", "40,000/week", "5,000/week"]),
        ("100,200,300", [100, 200, 300]),
        ("0.5,100,2", [0.5, 100, 2]),
        ("4:00,04:30:00", ["4:00", "04:30:00"]),
        ("33,600/week,40,000/week", ["33,600/week", "40,000/week"]),
        ("900/h, 1,200/h", ["900/h", "1,200/h"]),
        ("500, 1,000, 1,500", [500, "1,000", "1,500"]),
        ("[1,200],[3,4]", [[1, 200], [3, 4]]),
    ],
)
def test_the_ranges_and_lists_of_a_sweep(text, values):
    found = read_over(f"field={text}")[1]
    assert list(found.values() if isinstance(found, dict) else found) == values


@pytest.mark.parametrize("text", ["1,000,2,000", "400,500/min", "100,200, 300", "4:00..5:00:30"])
def test_a_sweep_asks_where_it_cannot_tell(text):
    with pytest.raises(InputError, match="may"):
        read_over(f"field={text}")
