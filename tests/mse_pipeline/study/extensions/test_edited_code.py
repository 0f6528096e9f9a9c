"""The code that is hashed is the code that runs, in a process that outlasts an edit."""

import hashlib
import importlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import zarr

import mse_pipeline as mse
from mse_pipeline.study import pickled, require_unchanged_code, rule_hashes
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
LAZY = "def value():\n    import amount\n    return amount.VALUE"
ELSEWHERE = "sys.path.insert(0, str(HERE.parent / 'elsewhere'))\n"
COMPILED = "import numba, amount\n@numba.njit(cache=True)\ndef value(): return amount.VALUE"
# The file that is edited, what comes before the rule's class, and its TAC.
WAYS = {
    "helper": ("code/amount.py", "import amount", "amount.VALUE"),
    "lazy helper": ("code/amount.py", LAZY, "value()"),
    "other folder": ("elsewhere/amount.py", ELSEWHERE + "import amount", "amount.VALUE"),
    "lazy, in another folder": ("elsewhere/amount.py", ELSEWHERE + LAZY, "value()"),
    "cached by numba": ("code/amount.py", COMPILED, "value()"),
    "data at import": ("code/amount.txt", "VALUE = np.loadtxt(HERE / 'amount.txt')", "VALUE"),
    "data in a method": ("code/amount.txt", "", "np.loadtxt(HERE / 'amount.txt')"),
    "zarr": ("code/amount.zarr", "import zarr", "zarr.open_array(HERE / 'amount.zarr')[0]"),
}


def forget_plug_ins():
    """As a restart of Python would."""
    for name in list(sys.modules):
        if name.partition(".")[0] in ("amount", "mine", "kit"):
            del sys.modules[name]


@pytest.fixture(autouse=True)
def _own_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    forget_plug_ins()


def edit(file, value):
    """With the same size and time, which is all that Python's bytecode cache looks at."""
    file.parent.mkdir(exist_ok=True)
    if file.suffix == ".zarr":
        zarr.create_array(file, data=np.array([float(value)]), overwrite=True)
        return
    file.write_text(f"VALUE = {value}" if file.suffix == ".py" else str(value))
    os.utime(file, (1e9, 1e9))


def install(folder, entry_points):
    about = folder / "mine-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text(entry_points)
    sys.path.insert(0, str(folder))


def study_of(folder, way, plug_in=False, more=""):
    file, head, tac = WAYS[way]
    (folder / "code").mkdir(parents=True)
    (folder / "code/mine.py").write_text(RULE.format(head=head, tac=tac))
    edit(folder / file, 3)
    if plug_in:
        install(folder / "code", f"[mse_pipeline.rules]\nmine = mine:Mine\n{more}")
    rule = "mine" if plug_in else "code/mine.py:Mine"
    (folder / "study.toml").write_text(PLAIN.replace("no_catch", rule))
    return folder / "study.toml", folder / file


def tac(plan):
    return plan.procedures[0].rule.build().initial(None)["tac"]


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_gives_new_numbers_and_a_new_hash(tmp_path, way):
    study, file = study_of(tmp_path, way)
    before = mse.load_study(study)
    assert tac(before) == 3
    assert rule_hashes(mse.load_study(study)) == rule_hashes(before)
    edit(file, 4)
    after = mse.load_study(study)
    assert tac(after) == 4
    (changed,) = dict(rule_hashes(after).items() - rule_hashes(before).items())
    assert "amount" in changed


@pytest.mark.parametrize("way", ["helper", "lazy helper", "cached by numba", "data at import"])
def test_an_edited_plug_in_is_imported_afresh_and_an_older_plan_is_refused(tmp_path, way):
    study, file = study_of(tmp_path, way, plug_in=True)
    before = mse.load_study(study)
    assert tac(before) == 3
    edit(file, 4)
    after = mse.load_study(study)
    assert tac(after) == 4
    assert rule_hashes(after) != rule_hashes(before)
    with pytest.raises(mse.RunError, match="since the study was read"):
        require_unchanged_code(before)
    with pytest.raises(mse.RunError, match="another copy: see amount"):
        tac(pickle.loads(pickled(before)))


def test_a_store_refuses_an_edited_rule(tmp_path):
    study, file = study_of(tmp_path, "helper")
    mse.run_study(study, tmp_path / "store", workers=0)
    edit(file, 4)
    with pytest.raises(mse.InputError):
        mse.run_study(study, tmp_path / "store", workers=0)
    assert mse.open_results(tmp_path / "store")["tac"].max() == 3


@pytest.mark.slow
def test_a_plug_in_that_the_user_imported_before_the_edit(tmp_path):
    study, file = study_of(tmp_path, "helper", plug_in=True)
    code = f"""if True:
        import mine, pathlib, mse_pipeline
        pathlib.Path({str(file)!r}).write_text("VALUE = 4")
        plan = mse_pipeline.load_study({str(study)!r})
        print(plan.procedures[0].rule.build().initial(None)["tac"])
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"4\n"


def test_data_that_changes_after_the_study_was_read_is_refused(tmp_path):
    study, file = study_of(tmp_path, "data in a method")
    plan = mse.load_study(study)
    sent = pickled(plan)
    edit(file, 4)
    with pytest.raises(mse.RunError, match=r"amount\.txt is not as it was"):
        mse.run_study(plan, tmp_path / "store", workers=0)
    with pytest.raises(mse.RunError, match=r"amount\.txt is not as it was"):
        pickle.loads(sent)


@pytest.mark.parametrize("way", ["lazy helper", "other folder"])
def test_two_studies_each_have_their_own_helper_of_one_name(tmp_path, way):
    plans = []
    for value in (3, 4):
        study, file = study_of(tmp_path / str(value), way)
        edit(file, value)
        plans.append(mse.load_study(study))
    assert [tac(plan) for plan in plans] == [3, 4]


@pytest.mark.parametrize("plug_in", [False, True])
def test_a_file_that_a_parameter_names_is_hashed(tmp_path, plug_in):
    study, file = study_of(tmp_path, "helper", plug_in)
    rule = tmp_path / "code/mine.py"
    rule.write_text(rule.read_text().replace("(Rule):", "(Rule):\n    table: str"))
    edit(file.with_name("rates.csv"), 1)
    study.write_text(study.read_text() + 'grid = { table = ["rates.csv"] }')
    hashes = rule_hashes(mse.load_study(study))
    assert hashes["code/rates.csv"] == hashlib.sha256(b"1").hexdigest()


def test_a_grid_that_is_too_large_says_how_large(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(f"{PLAIN}grid = {{ a = {list(range(400))}, b = {list(range(300))} }}")
    with pytest.raises(mse.InputError, match=r"120,000 .* most is 100,000.* 400 a x 300 b"):
        mse.load_study(study)


def test_a_file_that_a_rule_writes_or_that_its_script_names_is_no_input(tmp_path):
    study, _ = study_of(tmp_path, "helper")
    head = "with open(HERE / 'log.txt', 'a') as log: log.write('.')\n"
    head += "if __name__ == '__main__': print('results.csv')"
    (tmp_path / "code/mine.py").write_text(RULE.format(head=head, tac=3))
    (tmp_path / "code/results.csv").touch()
    for _ in range(2):
        assert list(rule_hashes(mse.load_study(study))) == ["code/mine.py"]


@pytest.mark.parametrize(("plug_in", "key"), [(False, "code/mine.py"), (True, "mine")])
def test_source_keeps_the_name_and_hash_that_stores_have(tmp_path, plug_in, key):
    study, _ = study_of(tmp_path, "helper", plug_in)
    file = tmp_path / "code/mine.py"
    source = file.read_bytes()
    file.write_bytes(source.replace(b"\n", b"\r\n"))
    plan = mse.load_study(study)
    assert rule_hashes(plan)[key] == hashlib.sha256(source).hexdigest()
    assert not plan.procedures[0].is_built_in


def test_a_cached_function_that_is_given_in_python_is_compiled_again(tmp_path):
    study, file = study_of(tmp_path, "cached by numba")
    sys.path.insert(0, str(file.parent))
    sys.dont_write_bytecode = True
    for value in (3, 4):
        edit(file, value)
        forget_plug_ins()
        table = mse.inputs.read_toml(study)[1]
        table["procedures"] = {"mine": importlib.import_module("mine").Mine}
        assert tac(mse.load_study(table)) == value


def with_statistic(folder):
    more = "[mse_pipeline.statistics]\nscaled = kit.scaled:Scaled"
    study, _ = study_of(folder, "helper", plug_in=True, more=more)
    study.write_text(study.read_text() + '[statistics.s]\nkind = "scaled"\nvariable = "tac"')
    factor = folder / "code/kit/amount.py"
    edit(factor, 10)
    factor.with_name("__init__.py").touch()
    factor.with_name("scaled.py").write_text(STATISTIC)
    return study, factor


def test_a_plan_keeps_the_hash_of_the_statistic_that_it_imported(tmp_path):
    study, factor = with_statistic(tmp_path)
    before = mse.load_study(study)
    sent = pickled(before.statistics)
    edit(factor, 20)
    assert (mse.run_study(study, workers=0)["s"] == 60).all()
    with pytest.raises(mse.RunError, match=r"another copy: see kit\.amount"):
        mse.run_study(before, workers=0)
    with pytest.raises(mse.RunError, match=r"another copy: see kit\.amount"):
        pickle.loads(sent)


@pytest.mark.slow
def test_a_lasting_worker_runs_an_edited_plug_in(tmp_path):
    study, factor = with_statistic(tmp_path)
    with processes.dask_cluster(tmp_path, PYTHONPATH=os.pathsep.join(sys.path)) as (address, _):
        assert (mse.run_study(study, tmp_path / "a", scheduler=address)["s"] == 30).all()
        edit(factor, 20)
        assert (mse.run_study(study, tmp_path / "b", scheduler=address)["s"] == 60).all()
