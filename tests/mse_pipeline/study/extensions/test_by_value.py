"""A user's rule runs in another process, which has none of the user's files."""

import importlib
import json
import pickle
import shutil
import subprocess
import sys
import textwrap
import tomllib

import pytest

import mse_pipeline as mse
from mse_pipeline.study import given_sources, pickled, rule_hashes
from tests.studies import PLAIN

RULE = """\
from management_procedures import Rule
{head}

class Mine(Rule):
    def initial(self, observed):
{body}
"""
WORKER = """
import json, pickle, sys
from mse_pipeline.errors import blame
rules = {name: pickle.loads(data) for name, data in pickle.load(sys.stdin.buffer).items()}
built = {name: rule.build() for name, rule in rules.items()}
answers = {}
for name, rule in built.items():
    try:
        answers[name] = float(rule.initial(None)["tac"])
    except Exception as error:
        answers[name] = blame(error)
print(json.dumps(answers))
"""
HELPERS = {
    "helpers.py": """
        import dataclasses, functools, os, numba
        with open(os.devnull) as closed:
            pass
        RATE = {rate}

        def rate():
            return RATE

        @functools.cache
        def factorial(n):
            return n * factorial(n - 1) if n else 1

        @numba.njit(cache=True)
        def compiled(x):
            return RATE * x

        @dataclasses.dataclass
        class Holder:
            value: float

            @functools.cached_property
            def twice(self):
                return 2 * self.value

        def fail():
            return 1 / 0
    """,
    "tools/__init__.py": "from . import one",
    "tools/one.py": "import tools\ndef also():\n    from .two import TWO\n    return TWO",
    "tools/two.py": "from helpers import RATE as TWO",
    "plain/deep.py": "DEEP = 7",
}
# What comes before the class, the body of its method, and the TAC if the rate is 3.
CASES = {
    "top": ("from helpers import rate", "tac = rate()", 3),
    "in a method": ("", "import helpers\ntac = helpers.rate()", 3),
    "in an inner function": ("", "def f():\n import helpers\n return helpers.RATE\ntac = f()", 3),
    "in a rare branch": ("", "tac = 1\nif not observed:\n from plain.deep import DEEP as tac", 7),
    "package": ("import tools", "tac = tools.one.also()", 3),
    "folder": ("import plain.deep", "tac = plain.deep.DEEP", 7),
    "set at import": ("import helpers\nhelpers.RATE = 5", "tac = helpers.rate()", 5),
    "numba by name": ("from helpers import compiled", "tac = 1 if observed else compiled(2.0)", 6),
    "functools": ("from helpers import Holder, factorial", "tac = Holder(factorial(3)).twice", 12),
    "numba": ("import helpers", "tac = 1 if observed else helpers.compiled(2.0)", 6),
}
LOCKED = "import threading\nLOCK = threading.Lock()", "tac = 1 + LOCK.locked()"
JITABLE = """
from numba.extending import register_jitable
import numba
twice = register_jitable(lambda x: 2 * x)
compiled = numba.njit(lambda x: twice(x))
"""


def write(folder, head, body, rate=3):
    for name, text in HELPERS.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).format(rate=rate))
    body = textwrap.indent(f'{body}\nreturn {{"tac": tac}}', " " * 8)
    (folder / "mine.py").write_text(RULE.format(head=head, body=body))
    (folder / "study.toml").write_text(PLAIN.replace("no_catch", "mine.py:Mine"))


def read(folder, how):
    """The plan and its pickled rule, which is named as a file or given as a class."""
    if how == "file":
        plan = mse.load_study(folder / "study.toml")
        return plan, pickled(plan.procedures[0].rule)
    sys.path.insert(0, str(folder))
    try:
        rule = importlib.import_module("mine").Mine
        plan = mse.load_study(tomllib.loads(PLAIN) | {"procedures": {"mine": rule}})
        return plan, pickled(plan.procedures[0].rule)
    finally:
        sys.path.remove(str(folder))
        for name in list(sys.modules):
            if name.partition(".")[0] in ("mine", "helpers", "tools", "plain"):
                del sys.modules[name]


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """What one worker makes of all the rules, each of which has its own `helpers.py`."""
    cases = {name: (head, body) for name, (head, body, _) in CASES.items()}
    cases["another rate"] = (*cases["in a method"], 4)
    cases["failing"] = ("import helpers", "tac = helpers.fail()")
    cases["lock"] = LOCKED
    cases["jitable"] = (JITABLE, "tac = 1 if observed else compiled(2)")
    sent = {}
    for name, case in cases.items():
        for how in ["file"] if name in ("lock", "jitable") else ["file", "class"]:
            folder = tmp_path_factory.mktemp("rule")
            write(folder, *case)
            sent[f"{how}: {name}"] = read(folder, how)[1]
            shutil.rmtree(folder)
    printed = subprocess.check_output([sys.executable, "-c", WORKER], input=pickle.dumps(sent))
    return json.loads(printed)


@pytest.mark.parametrize("how", ["file", "class"])
@pytest.mark.parametrize("case", CASES)
def test_a_worker_needs_no_file(answers, how, case):
    assert answers[f"{how}: {case}"] == CASES[case][2]


@pytest.mark.parametrize("how", ["file", "class"])
def test_two_studies_share_a_worker(answers, how):
    assert answers[f"{how}: another rate"] == 4


def test_a_file_may_hold_what_no_pickle_can_carry(answers):
    assert answers["file: lock"] == 1
    assert answers["file: jitable"] == 4


def test_a_worker_names_the_line_that_failed(answers):
    assert answers["file: failing"] == "ZeroDivisionError: division by zero (helpers.py, line 27)"


def test_unpickling_leaves_the_original_class_alone(tmp_path):
    write(tmp_path, *CASES["top"][:2])
    plan, sent = read(tmp_path, "class")
    kind = plan.procedures[0].rule.kind
    method = kind.initial
    del plan
    assert pickle.loads(sent).kind is kind
    assert kind.initial is method


def test_what_cannot_be_sent_is_named(tmp_path):
    write(tmp_path, *LOCKED)
    with pytest.raises(mse.InputError, match=r"Mine cannot be sent to workers.*lock.*workers=0"):
        read(tmp_path, "class")


def test_a_class_is_known_by_its_text_and_that_of_its_helpers(tmp_path):
    def plan_of(name, *case):
        write(tmp_path / name, *case)
        return read(tmp_path / name, "class")[0]

    head, body, _ = CASES["in a method"]
    plan = plan_of("first", head, body)
    (text,) = given_sources(plan).values()
    assert text.startswith("class Mine(Rule):")
    assert text.endswith("def rate():\n    return RATE")
    assert rule_hashes(plan_of("other values", head, body, 4)) == rule_hashes(plan)
    assert rule_hashes(plan_of("other text", head, f"{body} + 1")) != rule_hashes(plan)
