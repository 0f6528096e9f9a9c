"""Whatever is done to a file, each parser gives a value or an `InputError`, and does not hang.

`MSE_FUZZ=20` tries twenty times the cases, and `MSE_FUZZ_SEED` tries others.
"""

import contextlib
import gzip
import os
import random
import re
import shutil
import signal
import traceback

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.conditioning import draws as posteriors
from mse_pipeline.conditioning.reading.assessment_file import load_assessment
from mse_pipeline.importing.description import Choices
from mse_pipeline.importing.formats import flstock, lowestoft, stock_synthesis, taf
from mse_pipeline.importing.run import read_assessment
from mse_pipeline.inputs.tables.numbers import Convention
from tests import studies
from tests.mse_pipeline.importing import invented_ices as ices
from tests.mse_pipeline.importing.invented_ss3 import write_run
from tests.mse_pipeline.inputs import test_draws as draws
from tests.mse_pipeline.inputs.test_tables import read, written

LENGTH, SEED = float(os.environ.get("MSE_FUZZ", 1)), os.environ.get("MSE_FUZZ_SEED", "1")
HANG = 20  # seconds of the processor, for one case that takes milliseconds

NUMBERS = [
    *(b"0", b"-1", b"1", b"2", b"0.5", b"99", b"9999", b"1e30", b"1e308", b"-1e308", b"1e-320"),
    *(b"1e999", b"nan", b"inf", b"NA", b"", b"1,5", b"1_0"),
    *(b"9" * digits for digits in (19, 40, 400, 5000)),
    *(each.encode() for each in "\u00b2\u0663\u2212"),
]
OTHERS = [
    *(bytes([code]) for code in b"\0\xff\x1b\r\n\t\"',;|#[](){}=.*-+\\ "),
    *(b"true", b"[]", b"{}", b'""', b"[[1]]", b"{ a = 1 }", b"2020-01-01", b"mean", b"year"),
    *(b"[" * 3000, b"a." * 3000, b" " * 5000, b"(a," * 2000),
]


def damaged(data, rng):
    """One change to a number, a word, a line or a byte, as people and programs make them."""
    lines, kind = data.splitlines(True) or [b""], rng.randrange(12)
    row = rng.randrange(len(lines) if rng.random() < 0.7 else min(6, len(lines)))
    line = lines[row]
    if kind < 7:
        pattern = rb"-?[\d.]+" if kind < 4 else rb'"[^"]*"|[\w.]+'
        spans = [each.span() for each in re.finditer(pattern, line)] or [(0, 0)]
        start, end = rng.choice(spans[:4] if rng.random() < 0.5 else spans)
        own = re.findall(rb"[\w.]+", rng.choice(lines))
        new = rng.choice(NUMBERS if kind < 4 else own if kind < 6 and own else OTHERS)
        lines[row] = line[:start] + new + line[end:]
    elif kind == 7:
        at = rng.randint(0, len(line))
        lines[row] = line[:at] + rng.choice(OTHERS) + line[at + rng.randrange(3) :]
    elif kind == 8:
        del lines[row : row + rng.choice([1, 1, 3, 20])]
    elif kind == 9:
        lines.insert(row, rng.choice([line, rng.choice(lines)]))
    elif kind == 10:
        lines[row] = line[: rng.randint(0, len(line))] + b"\n"
    else:
        lines[row:] = [line[: rng.choice([0, rng.randint(0, len(line))])]]
    return b"".join(lines)


def damaged_r(data, rng):
    """A number or a label, so that the file is still one of R's."""
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    if rng.random() < 0.5:
        label = rng.choice(list(re.finditer(rb"(?s)\0\0\x80\x09\0\0\0(.)", data)))
        new = rng.choice([*NUMBERS, b"all", b"hr", b"\x1b", b"kg", b"age", b"year"])[:99]
        rest = data[label.end() + label[1][0] :]
        return data[: label.end() - 1] + bytes([len(new)]) + new + rest
    vector = rng.choice(list(re.finditer(rb"(?s)\0\0\x03\x0e(....)", data)))
    size = int.from_bytes(vector[1])
    first, count = rng.choice([(0, size), (rng.randrange(size), 1), (size - 6, 6)])
    new = np.full(count, rng.choice([0, -1, np.nan, np.inf, 1e308, 1e-320, 99]), ">f8").tobytes()
    at = vector.end() + 8 * first
    return data[:at] + new + data[at + len(new) :]


def table(folder):
    for seed in range(12):
        (folder / f"{seed}.csv").write_bytes(written(random.Random(seed))[0])
    return read


def number(folder):
    (folder / "a").write_text("1 234,5\n-1.5D-3\n12,345.6\n1.5-105\n")

    def each_line(file):
        cells = file.read_text("utf-8", "replace").split("\n")
        for cell in cells:
            try:
                assert np.isfinite(Convention.of(cells, None).read(cell))
            except ValueError as error:  # which each table makes an InputError, with its place
                assert str(error).startswith("found")  # noqa: PT017

    return each_line


def sampler(write):
    def prepare(folder):
        path = write(folder)
        return lambda _: posteriors.described(mse.read_draws(path))

    return prepare


def study_with(key, content):
    def prepare(folder):
        (folder / "a.csv").write_text(content)
        text = studies.PLAIN.replace(
            "steepness = 0.8\n", "" if key == "posterior" else "steepness = 0.8\n"
        )
        study = studies.plain_study(folder.parent, f'{key} = "{folder.name}/a.csv"', text)
        return lambda _: mse.load_study(study)

    return prepare


def study(folder):
    shutil.copy(studies.EXAMPLES / "single-stock" / "posterior.csv", folder)
    text = (studies.EXAMPLES / "single-stock" / "study.toml").read_text()
    (folder / "study.toml").write_text(re.sub(r"(?m)^(#.*)?\n", "", text))
    return lambda _: mse.load_study(folder / "study.toml", draws=3)


def joint_study(folder):
    path = studies.small_study(folder)
    return lambda _: mse.load_study(path, draws=3)


def assessment(folder):
    shutil.copytree(studies.EXAMPLES / "anchovy-assessment", folder, dirs_exist_ok=True)
    (folder / "study.toml").unlink()
    return lambda _: load_assessment(folder / "assessment.toml")


def imported(reader, write):
    def prepare(folder):
        write(folder)
        return lambda _: reader.recognises(folder) and read_assessment(folder, choices)

    choices = Choices(mean_f=None if reader is stock_synthesis else ices.MEAN_F)
    return prepare


def taf_with_forecast(folder):
    stock = ices.Stock(discards=False)
    ices.write_forecast(ices.write_taf(folder, stock) / "output", stock)


def saved_flstock(folder):
    ices.write_flstock(folder / "a.rds")
    return lambda file: flstock.read(file, Choices())


def test_what_longer_runs_have_found(tmp_path):
    with pytest.raises(mse.InputError, match=r"run.par: line 1: has a number of more than"):
        mse.read_draws(draws.psv(tmp_path, par=draws.PAR.replace("3", "9" * 5000, 1)))
    huge = ices.quant(ices.STOCK.tables["catch_numbers"] * 0 + 1e308)
    file = ices.write_flstock(tmp_path / "a.rds", ices.flstock(catch_n=huge))
    with pytest.raises(mse.InputError, match="too large or too small"):
        flstock.read(file, Choices())


DISTRIBUTIONS = """parameter,distribution,value,cv,sd,low,high,alpha,beta,times
steepness,uniform,,,,0.6,0.9,,,
numbers[1],lognormal,2,0.2,,,,,,
numbers[2],fixed,0.5,,,,,,,numbers[1]
mortality,beta,,,,,,2,8,
weight[1],normal,20,,0.1,,,,,
"""
BY_YEAR = "year,mortality,weight[1],weight[2]\n2020,0.2,20,\n2022,0.3,21.5,31\n"
HISTORY = "year,catch,spawning_biomass,survey\n2017,1.5,20,\n2018,2,21,19\n2019,2.5,22,23\n"
PARSERS = {
    "table": (table, 200),
    "number": (number, 200),
    **{name: (sampler(draws.FORMATS[name]), 30) for name in list(draws.FORMATS)[:7]},
    "cor": (sampler(lambda folder: draws.text(folder / "a.cor", draws.COR)), 30),
    "distributions": (study_with("posterior", DISTRIBUTIONS), 40),
    "by_year": (study_with("by_year", BY_YEAR), 30),
    "history": (study_with("history", HISTORY), 25),
    "study": (study, 40),
    "joint study": (joint_study, 30),
    "assessment": (assessment, 5),
    "Stock Synthesis": (imported(stock_synthesis, write_run), 20),
    "its MCMC": (imported(stock_synthesis, lambda folder: write_run(folder, draws=8)), 10),
    "Lowestoft": (imported(lowestoft, ices.write_lowestoft), 8),
    "TAF": (imported(taf, taf_with_forecast), 8),
    "FLStock": (saved_flstock, 8),
}


SLOW = ("assessment", "Lowestoft", "TAF", "FLStock")


class Hang(BaseException):
    pass


@contextlib.contextmanager
def watched():
    def stop(*_):
        raise Hang

    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, HANG)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer to stop a hang")
@pytest.mark.timeout(900 * max(LENGTH, 1))
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n in SLOW else n for n in PARSERS]
)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    (folder := tmp_path / "inputs").mkdir()
    parse, cases = PARSERS[name][0](folder), round(PARSERS[name][1] * LENGTH)
    files = sorted(folder.glob("study.toml")) or sorted(f for f in folder.rglob("*") if f.is_file())
    parse(files[0])
    faults, refused = {}, 0
    for case in range(cases):
        rng = random.Random(f"{SEED} {name} {case}")
        data = whole = (file := rng.choice(files)).read_bytes()
        for _ in range(rng.choice([1, 1, 2, 3])):
            data = (damaged_r if file.suffix == ".rds" else damaged)(data, rng)
        file.write_bytes(data)
        try:
            with watched():
                parse(file)
        except mse.InputError:
            refused += 1
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [each for each in frames if "site-packages" not in each.filename][-3:]
            where = ", ".join(f"{os.path.basename(f.filename)}:{f.lineno}" for f in ours)  # noqa: PTH119
            (kept := tmp_path / f"{case}-{file.name}").write_bytes(data)
            faults.setdefault(where, f"{kept}: {error!r:.200} at {where}")
        file.write_bytes(whole)
    print(f"{name}: {cases} cases, {refused} refused")
    assert not faults, "\n".join(faults.values())
