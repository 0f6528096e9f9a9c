"""The code that is hashed is the code that runs, in a process that outlasts an edit."""

import hashlib
import importlib
import json
import os
import pickle
import sys

import pytest

import mse_pipeline as mse
from mse_pipeline.store import identity
from tests.flows import processes
from tests.studies import PLAIN

RULE = """
import functools, importlib, pathlib, sys
import numpy as np
from management_procedures import Rule
HERE = pathlib.Path(__file__).parent
{head}

class Mine(Rule):
    def initial(self, observed):
        return {{"tac": {tac}}}
"""
STATISTIC = """
from mse_pipeline.statistics import Statistic
from kit import amount

class Scaled(Statistic):
    def measure(self, replicates):
        return self.values(replicates)[0] * amount.VALUE

    def describe(self, subject):
        return subject
"""
CACHED = "@functools.cache\ndef read(name): return float((HERE / (name + '.txt')).read_text())"
LAZY = "def value():\n    import amount\n    return amount.VALUE"
ELSEWHERE = "sys.path.append(str(HERE.parent / 'elsewhere'))\n"
# The file that is edited, what comes before the rule's class, and its TAC.
WAYS = {
    "helper": ("code/amount.py", "import amount", "amount.VALUE"),
    "lazy helper": ("code/amount.py", LAZY, "value()"),
    "other folder": ("elsewhere/amount.py", ELSEWHERE + "import amount", "amount.VALUE"),
    "computed import": (
        "elsewhere/amount.py",
        ELSEWHERE + "amount = importlib.import_module('AMOUNT'.lower())",
        "amount.VALUE",
    ),
    "data at import": ("code/amount.txt", "VALUE = np.loadtxt(HERE / 'amount.txt')", "VALUE"),
    "computed data": ("code/amount.txt", CACHED, "read('amount')"),
    "data in a rare branch": (
        "code/amount.txt",
        "",
        "np.loadtxt(HERE / 'amount.txt') if observed.replicates > 1 else 0",
    ),
}


@pytest.fixture(autouse=True)
def _own_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in [n for n in sys.modules if n.partition(".")[0] in ("amount", "mine", "kit")]:
        del sys.modules[name]


def edit(file, value):
    """With the same size and time, which is all that Python's bytecode cache looks at."""
    file.parent.mkdir(exist_ok=True)
    file.write_text(f"VALUE = {value}" if file.suffix == ".py" else str(value))
    os.utime(file, (1e9, 1e9))


def install(folder, entry_points):
    (about := folder / "mine-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text(entry_points)
    sys.path.insert(0, str(folder))


def study_of(folder, way, plug_in, more=""):
    file, head, tac = WAYS[way]
    (folder / "code").mkdir()
    (folder / "code/mine.py").write_text(RULE.format(head=head, tac=tac))
    edit(folder / file, 3)
    if plug_in:
        install(folder / "code", f"[mse_pipeline.rules]\nmine = mine:Mine\n{more}")
    rule = "mine" if plug_in else "code/mine.py:Mine"
    (folder / "study.toml").write_text(PLAIN.replace("no_catch", rule))
    return folder / "study.toml", folder / file


def tac(study, store, **where):
    mse.run_study(study, store, **(where or {"workers": 0}))
    return float(mse.open_results(store)["tac"].max())


@pytest.mark.parametrize("plug_in", [False, True], ids=["rule file", "plug-in"])
@pytest.mark.parametrize("way", WAYS)
def test_an_edit_gives_new_numbers_and_no_resume(tmp_path, way, plug_in):
    study, file = study_of(tmp_path, way, plug_in)
    assert tac(study, tmp_path / "first") == tac(study, tmp_path / "first") == 3
    edit(file, 4)
    with pytest.raises(mse.InputError, match=r"other inputs or code: rule code.*amount"):
        tac(study, tmp_path / "first")
    assert tac(study, tmp_path / "second") == 4


def test_a_plug_in_that_the_user_imported_before_the_edit(tmp_path):
    study, file = study_of(tmp_path, "helper", plug_in=True)
    importlib.import_module("mine")
    edit(file, 4)
    assert tac(study, tmp_path / "store") == 4


@pytest.mark.parametrize(("way", "plug_in"), [("helper", True), ("computed data", False)])
def test_an_edit_after_the_study_was_read_is_refused(tmp_path, way, plug_in):
    study, file = study_of(tmp_path, way, plug_in)
    plan = mse.load_study(study)
    edit(file, 4)
    with pytest.raises(mse.RunError, match=r"amount\.\w+ is not as it was"):
        tac(plan, tmp_path / "store")


def test_two_studies_add_folders_with_a_helper_of_one_name(tmp_path):
    for value in (3, 4):
        (folder := tmp_path / str(value)).mkdir()
        study, file = study_of(folder, "other folder", plug_in=False)
        rule = folder / "code/mine.py"
        rule.write_text(rule.read_text().replace("path.append(", "path.insert(0, "))
        edit(file, value)
        assert tac(study, folder / "store") == value


def test_a_file_that_a_parameter_names_is_hashed_once(tmp_path):
    study, file = study_of(tmp_path, "helper", plug_in=True)
    rule = tmp_path / "code/mine.py"
    rule.write_text(rule.read_text().replace("(Rule):", "(Rule):\n    table: str"))
    edit(file.with_name("rates.csv"), 1)
    study.write_text(study.read_text() + 'parameters = { table = "rates.csv" }')
    hashes = identity.rule_hashes(plan := mse.load_study(study))
    assert set(hashes) == {"mine", "amount", "rates.csv"}
    sent = pickle.dumps(plan)
    rule.unlink()
    assert identity.rule_hashes(pickle.loads(sent)) == hashes


def test_a_grid_that_is_too_large_says_how_large(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        f"{PLAIN}grid = {{ a = {list(range(400))}, b = {list(range(300))} }}"
    )
    with pytest.raises(mse.InputError, match=r"120,000 .* most is 100,000.* 400 a x 300 b"):
        mse.load_study(study)


def test_a_file_that_a_rule_writes_is_no_input(tmp_path):
    study, _ = study_of(tmp_path, "helper", plug_in=False)
    head = "with open(HERE / 'log.txt', 'a') as log: log.write('.')"
    (tmp_path / "code/mine.py").write_text(RULE.format(head=head, tac=3))
    assert tac(study, tmp_path / "store") == tac(study, tmp_path / "store") == 3


@pytest.mark.parametrize(("plug_in", "key"), [(False, "code/mine.py"), (True, "mine")])
def test_source_keeps_the_name_and_hash_that_older_stores_have(tmp_path, plug_in, key):
    study, _ = study_of(tmp_path, "helper", plug_in)
    source = (file := tmp_path / "code/mine.py").read_bytes()
    file.write_bytes(source.replace(b"\n", b"\r\n"))
    tac(study, tmp_path / "store")
    stored = json.loads(mse.open_results(tmp_path / "store").attrs["rule_hashes"])
    assert stored[key] == hashlib.sha256(source).hexdigest()


def test_a_lasting_worker_runs_the_edit_or_refuses(tmp_path):
    more = "[mse_pipeline.statistics]\nscaled = kit.scaled:Scaled"
    study, file = study_of(tmp_path, "helper", plug_in=True, more=more)
    study.write_text(study.read_text() + '[statistics.s]\nkind = "scaled"\nvariable = "tac"')
    edit(factor := tmp_path / "code/kit/amount.py", 10)
    factor.with_name("__init__.py").touch()
    factor.with_name("scaled.py").write_text(STATISTIC)
    path = os.pathsep.join([str(tmp_path / "own"), *sys.path])
    (tmp_path / "own").mkdir()
    with processes.dask_cluster(tmp_path, PYTHONPATH=path) as (address, _):
        assert (mse.run_study(study, tmp_path / "a", scheduler=address)["s"] == 30).all()
        edit(file, 4)
        edit(factor, 20)
        assert (mse.run_study(study, tmp_path / "b", scheduler=address)["s"] == 80).all()
        edit(tmp_path / "own/amount.py", 5)
        with pytest.raises(mse.RunError, match=r"own.amount\.py is not as it was"):
            mse.run_study(study, tmp_path / "c", scheduler=address)
