"""The draws of an MCMC, in the run's folder or in one such as `mcmc` within it."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from mse_pipeline.errors import InputError, abridged
from mse_pipeline.importing.description import AssessmentDraws
from mse_pipeline.importing.formats.stock_synthesis.rates import ratio, spawning_biomass
from mse_pipeline.importing.formats.stock_synthesis.recruitment import SynthesisRecruitment
from mse_pipeline.importing.formats.stock_synthesis.report import (
    ReportRow,
    ReportTable,
    find,
    newest_label,
    whole_text,
)
from mse_pipeline.importing.formats.stock_synthesis.run import SynthesisRun
from mse_pipeline.importing.formats.stock_synthesis.uncertainty import cohorts, mortality_label
from mse_pipeline.inputs import InputFile, read_sso
from operating_models.declaration import Array

_BIOLOGY = r"L_at|VonBert|Richards|Age_K|CV_|SD_|Wtlen|Mat|Eggs|FracFemale"


class _Chain:
    """posteriors.sso and derived_posteriors.sso, by the labels of Report.sso."""

    def __init__(self, run: SynthesisRun, path: Path) -> None:
        self.run = run
        self.path = path
        derived = find(path.parent, "derived_posteriors.sso")
        if not derived:
            raise InputError(f"{path}: needs the derived_posteriors.sso of its MCMC beside it")
        tables = [read_sso(InputFile.of(file), run.report.beside(file)) for file in (path, derived)]
        for table in tables:
            if "iter" not in table.header:
                raise InputError(f"{table.path}: its header must hold only names, from Iter on")
        self.iterations, others = (table.numbers("iter") for table in tables)
        if not np.array_equal(self.iterations, others):
            raise InputError(
                f"{derived}: its {len(others):,} draws are not the {len(self.iterations):,} of "
                f"{path.name}. One is cut short, or they are of two runs"
            )
        self._columns = {
            newest_label(title): (table, name)
            for table in tables
            for title, name in zip(table.titles, table.header, strict=True)
        }
        estimated = {label for label, estimate in run.report.parameters.items() if estimate.error}
        drawn = set(tables[0].titles) - {"Iter", "Objective_function"}
        odd = (drawn - set(run.report.parameters)) | (estimated - drawn)
        if odd:
            raise self.of_another_run(f"only one of them estimates {abridged(sorted(odd))}")

    def __contains__(self, label: object) -> bool:
        return label in self._columns

    def __getitem__(self, label: str) -> Array:
        if label not in self:
            raise self.of_another_run(f"it has no {label}")
        table, name = self._columns[label]
        return table.numbers(name)

    def of_another_run(self, evidence: str) -> InputError:
        return InputError(
            f"{self.path}: this MCMC is not of the same run as {self.run.report.path}: "
            f"{evidence}. Move it away, or put the right one in its place"
        )


def posterior(
    run: SynthesisRun, recruitment: SynthesisRecruitment, mode: Array, year: xr.Dataset
) -> AssessmentDraws | None:
    """The draws of the run's MCMC, if it has one.

    `mode` is the best estimate of the starting numbers, and `year` the biology that a projection
    keeps.
    """
    path = _find_chain(run.report.path.parent)
    if not path:
        return None
    chain = _Chain(run, path)
    spawners = _spawners(run, chain, float(spawning_biomass(mode, year)))
    numbers = _numbers_at_age(run, chain, mode)
    exact = numbers is not None
    if numbers is None:
        numbers = _scaled_cohorts(run, recruitment, chain, mode)
    label = cohorts(run, recruitment)[run.first_age]
    if label in chain:
        numbers[:, :, 0] = np.outer(chain[label] * run.number_scale, mode[:, 0] / mode[:, 0].sum())

    scale = ratio(spawners, spawning_biomass(numbers, year))
    fixed = not any(label in chain for label in run.report.labels(_BIOLOGY))
    worst = int(np.abs(scale - 1).argmax())
    if exact and fixed and run.ahead and not run.before_spawning.any():
        if abs(scale[worst] - 1) > 0.01:
            raise chain.of_another_run(
                f"at Iter {chain.iterations[worst]:.0f} the numbers in posterior_vectors.sso "
                f"miss the spawning biomass of {run.start} by {abs(1 / scale[worst] - 1):.1%}"
            )
    else:
        numbers[:, :, 1:] *= _rescaling(numbers, spawners, year)[:, None, None]
        run.assumed.append("Each draw's numbers are scaled to give its own spawning biomass.")

    estimates = recruitment.estimates
    drawn = {label: chain[label] for label in estimates if label in chain}
    parameters = {
        name: values
        for name, values in recruitment.parameters(estimates | drawn).items()
        if np.ndim(values)
    }
    mortality = _mortality(run, chain)
    if mortality is not None:
        parameters["mortality"] = mortality
    fixed_m = " So is M." if mortality is None else ""
    run.assumed.append(
        "Selectivity, weights, spawning output and the shares of recruits are the same in "
        f"every draw: those of the best fit.{fixed_m}"
    )
    where = path.relative_to(run.report.path.parent).as_posix()
    return AssessmentDraws(f"the {len(numbers):,} MCMC draws of {where}", numbers, parameters)


def _find_chain(folder: Path) -> Path | None:
    """The posteriors.sso of an MCMC. Other folders may hold other runs, and a fit only Iter 0."""
    named = [
        inner
        for inner in sorted(folder.iterdir())
        if inner.is_dir() and re.search(r"(?i)mcmc|nuts|posterior", inner.name)
    ]
    within = [inner for parent in named for inner in sorted(parent.iterdir()) if inner.is_dir()]
    for place in (folder, *named, *within):
        path = find(place, "posteriors.sso")
        if path and re.search(r"(?m)^\s*[1-9]", whole_text(path)):
            return path
    return None


def _spawners(run: SynthesisRun, chain: _Chain, at_mode: float) -> Array:
    """Each draw's spawning biomass in the start year, or else its last in proportion."""
    year = run.base_year if f"SSB_{run.base_year}" in chain else run.fitted[-1]
    drawn = chain[f"SSB_{year}"] * run.biomass_scale
    best = float(run.totals["spawning_biomass"][year])
    if drawn.min() <= 0:
        raise InputError(
            f"{chain.path.parent}: derived_posteriors.sso has no spawning biomass of {year} at "
            f"Iter {chain.iterations[drawn.argmin()]:.0f}. Leave that draw out of each file"
        )
    if not drawn.min() / 1.5 < best < drawn.max() * 1.5:
        raise chain.of_another_run(f"no draw is near its spawning biomass of {year}")
    return drawn if year == run.start else drawn * at_mode / best


def _rescaling(numbers: Array, spawners: Array, year: xr.Dataset) -> Array:
    """The factor on all but the recruits that gives these spawners."""
    recruits = spawning_biomass(numbers * (np.arange(numbers.shape[-1]) == 0), year)
    return ratio(spawners - recruits, spawning_biomass(numbers, year) - recruits).clip(0)


def _numbers_at_age(run: SynthesisRun, chain: _Chain, mode: Array) -> Array | None:
    """Each draw's numbers, given by area and sex. Finer groups share them as in the best fit."""
    path = find(chain.path.parent, "posterior_vectors.sso")
    if not path:
        return None
    text = run.report.beside(path)
    stated = re.search(r"Endyr\+1=\s*(\d+)", text)
    if stated and int(stated[1]) != run.start:
        raise chain.of_another_run(f"{path.name} has numbers for {stated[1]}, not {run.start}")
    header = ["run", "mceval", "objfun", "kind", "area", "sex", *map(str, range(run.oldest + 1))]
    lines = enumerate(text.split("\n"), 1)
    listed = [ReportRow(number, line.split()) for number, line in lines if "N_at_Age" in line]
    if not listed:
        return None
    table = ReportTable(path, "N_at_Age", header, listed)
    rows = table.by("mceval", "area", "sex")
    extra = np.setdiff1d([key[0] for key in rows], [0, *chain.iterations])
    if len(extra):
        raise table.error(
            f"has Iter {extra[0]}, which {chain.path.name} lacks. That is cut short, or they are "
            "of two runs"
        )
    numbers = np.empty((len(chain.iterations), *mode.shape))
    for g, group in enumerate(run.groups):
        alike = [(other.area, other.sex) == (group.area, group.sex) for other in run.groups]
        share = ratio(mode[g], mode[alike].sum(axis=0), 0) * run.number_scale
        for draw, iteration in enumerate(chain.iterations.astype(int)):
            row = rows.get((iteration, group.area, group.sex))
            if row is None:
                raise table.error(
                    f"has no row for Iter {iteration}, area {group.area}, sex {group.sex}. "
                    f"It is cut short, or is not of the same run as {chain.path.name}"
                )
            numbers[draw, g] = table.at_age(row)[run.first_age :] * share
    return numbers


def _scaled_cohorts(
    run: SynthesisRun, recruitment: SynthesisRecruitment, chain: _Chain, mode: Array
) -> Array:
    strength = np.ones((len(chain.iterations), len(run.ages)))
    for age, label in cohorts(run, recruitment).items():
        if label in chain and label in run.report.derived:
            strength[:, age - run.first_age] = chain[label] / run.report.derived[label].value
    run.assumed.append(
        "The MCMC has no numbers at age, so each cohort of the best fit is scaled by the "
        "draw's recruits."
    )
    return strength[:, None, :] * mode


def _mortality(run: SynthesisRun, chain: _Chain) -> Array | None:
    """M by draw and group, over the best estimate. Males' may be an offset from females'."""
    report = run.report
    female, male = (mortality_label(report, sex) for sex in ("Fem", "Mal"))
    if not female or not (female in chain or male in chain):
        return None

    def relative(label: str) -> Array:
        value = report.parameters[label].value
        return chain[label] / value if label in chain else np.ones(len(chain.iterations))

    females = males = relative(female)
    if male and report.search(r"offset_approach_#:_[23]"):
        if male in chain:
            males = females * np.exp(chain[male] - report.parameters[male].value)
    elif male and report.parameters[male].value:  # zero stands for the females' value
        males = relative(male)
    return np.column_stack([females if group.sex == 1 else males for group in run.groups])
