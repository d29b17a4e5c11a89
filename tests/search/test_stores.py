"""A store across releases, beside other runs, under odd names, and when it goes away."""

import json
import sqlite3
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

from optimiser import InputError, Maintenance, Network, Objective, __version__, optimise
from optimiser.search import backends, workers
from optimiser.search.addresses import redact
from optimiser.search.corrections import correction_since
from optimiser.search.store import Store
from tests.search.problems import NEEDED, POOL, crews, sizing
from tests.search.test_resuming import PASSWORD, STUDY, trials

CONSTANT = {"distribution": "constant", "mean": 4}
FLEET = {"servers": 5, "vacation_size": 2, "arrival_rate": 2, "service_time": 1, "vacation_service_time": 2}
RELAYS = Network(stations=3, units=50, hub_time=1, service_time=0.01, lifetime=9, risk_level=0.3, confidence=0.9)


def as_release_1_0_0(journal, spoil):
    """That release recorded no release. `spoil` changes each outcome."""
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    for record in records:
        if "outcome" in record.get("user_attrs", ()):
            record["user_attrs"] = {"outcome": spoil(record["user_attrs"]["outcome"])}
    journal.write_text("".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records))


def test_corrected_values_are_solved_again_once_and_right_ones_are_reused(tmp_path):
    def search():
        vary = {"repair_time": [4, CONSTANT]}
        objective = Objective(POOL.with_changes({"repair_crews": 3}), minimise="mean_wait", vary=vary, method="exact")
        return optimise(objective, storage=journal, analyse=False, verify=False)

    journal = tmp_path / "store.log"
    first = search()
    assert {trial.user_attrs["release"] for trial in trials(journal)} == {__version__}
    as_release_1_0_0(journal, lambda old: old if old["choice"]["repair_time"] == 4 else old | {"values": [99.0]})
    upgraded, again = search(), search()
    assert upgraded.objective == again.objective == first.objective
    assert "does not reuse 1 earlier value in the store" in upgraded.warnings[0]
    assert again.warnings == first.warnings
    assert [trial.user_attrs.get("release") for trial in trials(journal)] == [None, None, __version__]


@pytest.mark.parametrize(
    ("model", "goal", "more", "wrong"),
    [
        (POOL, "wait_p99", {"method": "simulation"}, True),
        (POOL, "wait_within(1)", {"method": "simulation"}, True),
        (POOL, "mean_wait", {"method": "simulation"}, True),
        (POOL, "wait_p99", {}, False),
        (RELAYS, "safe_horizon", {"method": "simulation"}, True),
        (RELAYS, "safe_horizon", {}, False),
        (POOL, "mean_wait", {"scenarios": {"late": {"repair_crews": 2, "uptime": CONSTANT}}}, True),
        (POOL, "mean_wait", {"scenarios": {"late": {"uptime": CONSTANT}}}, False),
        (Maintenance(**FLEET, vacation_time={"mean": 1, "scv": 9}), "mean_wait", {}, True),
        (Maintenance(**FLEET, vacation_time=CONSTANT), "mean_wait", {}, False),
    ],
)
def test_what_release_1_0_0_got_wrong(model, goal, more, wrong):
    objective = Objective(model, minimise=goal, **more)
    assert (correction_since("1.0.0", objective, {}) is not None) == wrong
    assert correction_since(__version__, objective, {}) is correction_since("1.10.0", objective, {}) is None


def test_the_dashboards_best_trial_is_feasible(tmp_path):
    """It asks the storage for the best value, and greys the trials whose `constraints` attribute is above 0."""
    objective, journal = crews(minimise="servers + 0.6 * repair_crews"), tmp_path / "store.log"
    result = optimise(objective, storage=journal, analyse=False)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(journal)))
    assert storage.get_best_trial(0).params == result.choice
    own = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    own.optimize(objective, n_trials=20)
    for kept in (trials(journal), own.trials):
        marked = [max(trial.system_attrs["constraints"]) <= 0 for trial in kept]
        assert marked == [objective(trial.params).feasible for trial in kept]
        assert not all(marked)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids some of these names")
@pytest.mark.parametrize("name", ["what?.db", "p%20q.db", "a{b}#c.sqlite", "12:30.db", "me@home.db", "load=5.db"])
def test_a_file_name_is_not_a_url(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    optimise(crews(), storage=name, trials=1, analyse=False)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with closing(sqlite3.connect(name)) as database:
        assert database.execute("select count(*) from trials").fetchone()[0] >= 1


def test_runs_that_start_one_new_store_together_all_get_it(tmp_path):
    start = threading.Barrier(4)

    def join(servers):
        objective = crews()
        start.wait()
        with closing(Store(tmp_path / "new.db", objective)) as shared:
            shared.save(objective(servers=servers, repair_crews=2))

    optimise(crews(), storage=tmp_path / "other.db", trials=1, analyse=False)  # so that no thread has to import
    level = optuna.logging.get_verbosity()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(join, range(8, 12)))
    optuna.logging.set_verbosity(level)
    assert sorted(trial.params["servers"] for trial in trials(tmp_path / "new.db")) == [8, 9, 10, 11]


def test_two_studies_that_both_claimed_a_store_do_not_share_values(tmp_path, monkeypatch):
    monkeypatch.setattr(Store, "_claim", lambda self, used: None)
    choice, later = {"servers": 9, "repair_crews": 2}, crews()
    with closing(Store(tmp_path / "store.log", other := crews(minimise="servers"))) as shared:
        shared.save(other(choice))
    Store(tmp_path / "store.log", later).close()
    assert later.known(choice) is None


@pytest.mark.parametrize("released", [True, False])
def test_a_lock_is_waited_out_or_else_ends_the_search_with_its_best(tmp_path, monkeypatch, released):
    path, sleeps = tmp_path / "store.db", []
    monkeypatch.setattr(backends, "PATIENCE_SECONDS", 60 if released else 0)
    monkeypatch.setattr(backends, "SQLITE_WAIT_SECONDS", 0)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:

        def lock(session):
            if session.best and not (sleeps or other.in_transaction):
                other.execute("begin exclusive")

        def unlock(seconds):
            sleeps.append(seconds)
            if len(sleeps) > 20:  # more tries than Optuna makes of its own accord
                other.rollback()

        monkeypatch.setattr(backends.time, "sleep", unlock)
        result = optimise(crews(), storage=path, progress=lock, analyse=False)
    assert (result.status, len(sleeps) > 20) == ("optimal" if released else "best_found", released)
    assert released or "database is locked" in result.warnings[0]


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("postgresql:/user:{}@127.0.0.1/db", "neither a URL"),
        ("postgresql//user:{}@127.0.0.1/db", "neither a URL"),
        ("postgresql:user:{}@127.0.0.1", "neither a URL"),
        ("jdbc:postgresql://user:{}@127.0.0.1/db", "neither a URL"),
        ("user:{}@127.0.0.1", "neither a URL"),
        ("host=127.0.0.1 password={} dbname=db", "neither a URL"),
        ("host=127.0.0.1 password = 'a {}'", "neither a URL"),
        ("Server=127.0.0.1;Pwd={};", "neither a URL"),
        ("postgresql://user:{}@127.0.0.1:port/db", "not a well-formed URL"),
        ("postgress://user:{}@127.0.0.1/db", "no known kind of database"),
        ("mysql+pymysql://user:{}@127.0.0.1/db", "needs the driver pymysql"),
    ],
)
def test_a_faulty_address_is_refused_with_its_cause_and_without_its_password(
    cli, write, tmp_path, monkeypatch, address, cause
):
    monkeypatch.setitem(sys.modules, "pymysql", None)
    done = cli("run", write("study.json", STUDY), "--storage", address.format(PASSWORD))
    assert (done.status, cause in done.err, "***" in done.err, PASSWORD in done.err) == (2, True, True, False)
    assert [path.name for path in tmp_path.iterdir()] == ["study.json"]


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("postgresql://me:p@ss/w:rd@db:5432/x", "postgresql://me:***@db:5432/x"),
        ("postgresql://me@db/x?password=a&sslmode=require", "postgresql://me@db/x?password=***&sslmode=require"),
        ("postgresql://me@db:5432/x", "postgresql://me@db:5432/x"),
        ("tcp://db:8786", "tcp://db:8786"),
    ],
)
def test_only_the_password_is_hidden(address, shown):
    assert redact(address, address) == shown


def test_on_windows_the_journal_needs_no_link_and_jobs_are_capped(tmp_path, monkeypatch):
    def unprivileged(*arguments):
        raise OSError("A required privilege is not held by the client")

    for module in (backends, workers):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("os.symlink", unprivileged)
    monkeypatch.delattr(backends, "_KernelLock")
    assert optimise(crews(), storage=tmp_path / "store.log", analyse=False).status == "optimal"
    with workers.open_workers(100, None) as opened:
        assert opened.count == opened.pool._max_workers == 61


def test_a_store_lost_before_the_search_on_simulation_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "broken.db").write_bytes(b"SQLite, but no longer")
    with pytest.raises(InputError, match="not a database"):
        optimise(crews(), storage=tmp_path / "broken.db")

    def only_for_the_first_search(address, objective, name):
        return Store(address if name == "optimiser" else tmp_path / "broken.db", objective, name)

    monkeypatch.setattr("optimiser.search.store.Store", only_for_the_first_search)
    result = optimise(sizing(bias=0.5), storage=tmp_path / "sound.db", analyse=False)
    assert (result.choice, result.quality) == ({"servers": NEEDED}, "simulated")
    assert any("with no store" in warning for warning in result.warnings)
