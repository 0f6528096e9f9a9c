"""A study, read and checked in full: all that a worker needs, with no reference to any file."""

import functools
import html
import json
import math
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mse_pipeline.errors import Place, abridged, unknown
from mse_pipeline.inputs import (
    Posterior,
    TomlTable,
    Wanted,
    giving,
    once,
    read_posterior,
    text_to_store,
    validated,
)
from mse_pipeline.loop import Known
from mse_pipeline.statistics import (
    WEIGHTED,
    Declared,
    Overview,
    Series,
    declare,
    watch,
)
from mse_pipeline.study.by_year import read_by_year
from mse_pipeline.study.dates import check_years, missed_observations
from mse_pipeline.study.extensions import plug_ins, registry
from mse_pipeline.study.extensions.data_files import DataFiles
from mse_pipeline.study.goal import read_goal, scenario_sets
from mse_pipeline.study.grid import laid_out
from mse_pipeline.study.history import History, fitted_history, read_history
from mse_pipeline.study.keys import ClusterTable, ScenarioTable, Study
from mse_pipeline.study.known import plan_known
from mse_pipeline.study.procedures import PlannedProcedure, check_tunable, plan_procedures
from mse_pipeline.study.rehearsal import rehearse
from mse_pipeline.study.scenario import Scenario, plan_model, plan_scenario
from mse_pipeline.study.statistics import read_statistics
from mse_pipeline.study.written import Written
from operating_models import Declaration, Model, Output
from operating_models.declaration import Array

MOST_REPLICATES = 1_000_000_000
_ASSUMED_DRAWS = 1000


@dataclass(frozen=True)
class Plan:
    study: Study
    text: str
    name: str
    years: range
    scenarios: tuple[Scenario, ...]
    procedures: tuple[PlannedProcedure, ...]
    known: Known
    history: History
    kept: tuple[Output, ...]
    statistics: tuple[Declared, ...]
    input_hashes: Mapping[str, str]
    watched: tuple[Series, ...]
    overview: Overview
    path: Path
    assumed_today: Mapping[str, Array]
    """`known.assumptions`, as they are for real advice."""
    data_files: DataFiles
    """Those that the options of a plug-in's model or statistic name."""
    stored_parameters: tuple[str, ...] = ()
    """Those of a store that an earlier release began, whose models had fewer."""

    @property
    def cluster(self) -> ClusterTable | None:
        return self.study.cluster

    @property
    def replicates(self) -> int:
        return self.study.draws * len(self.scenarios) * len(self.procedures)

    @functools.cached_property
    def parameter_names(self) -> tuple[str, ...]:
        every = (name for each in self.scenarios for name in each.names)
        return self.stored_parameters or tuple(dict.fromkeys(every))

    @property
    def base(self) -> Scenario:
        return next((each for each in self.scenarios if each.name == "base"), self.scenarios[0])

    @property
    def bare(self) -> "Plan":
        """With nothing to store but its statistics."""
        return replace(self, kept=(), watched=(), overview=Overview())

    @functools.cached_property
    def series(self) -> tuple[Series, ...]:
        """All that is summarised by year."""
        return tuple(dict.fromkeys((*self.watched, *self.overview.series)))

    @property
    def elements(self) -> set[str]:
        """The trajectories that are kept, or that a statistic reads."""
        kept = {element for each in self.kept for element in each.elements}
        return kept.union(
            *(each.elements for each in self.statistics), *(each.elements for each in self.series)
        )

    @property
    def store_bytes(self) -> int:
        """About the size of the store before compression."""
        trajectories = 4 * len(self.years) * sum(len(each.elements) for each in self.kept)
        return self.replicates * (trajectories + 8 * len(self.statistics))

    @property
    def posterior_origin(self) -> str:
        if self.study.model.posterior_origin:
            fits = {fit.origin for each in self.scenarios for fit in each.posterior.fits}
            return " ".join([self.study.model.posterior_origin, *sorted(fits)])
        return "; ".join(sorted({each.posterior.origin for each in self.scenarios}))

    def __repr__(self) -> str:
        sizes = self.study.draws, len(self.scenarios), len(self.procedures), self.replicates
        parts = zip(sizes, ("draw", "scenario", "procedure", "replicate"), strict=True)
        counts = (f"{size:,} {noun}{'s' * (size != 1)}" for size, noun in parts)
        return "{}: {} x {} x {} = {}, {}-{}".format(
            self.name, *counts, self.years[0], self.years[-1]
        )

    def _repr_html_(self) -> str:
        rows = {
            "Model": [self.study.model.kind],
            "Posterior": [self.posterior_origin],
            "Scenarios": [f"{each.name} (weight {each.weight:g})" for each in self.scenarios],
            "Procedures": [f"{each.name}: {each.rule.name}" for each in self.procedures[:20]]
            + [f"and {len(self.procedures) - 20:,} more"] * (len(self.procedures) > 20),
            "Statistics": [f"{each.name}: {each.attrs['long_name']}" for each in self.statistics],
        }
        cell = '<{0} style="text-align:left;vertical-align:top">{1}</{0}>'.format
        body = "".join(
            f"<tr>{cell('th', title)}{cell('td', '<br>'.join(map(html.escape, lines)))}</tr>"
            for title, lines in rows.items()
        )
        return f"<p><b>{html.escape(repr(self))}</b></p><table>{body}</table>"


AnyStudy = Plan | str | Path | Mapping[str, Any]
"""A study that has been read, or its file, or a dict with the keys of such a file."""


def as_plan(study: AnyStudy) -> Plan:
    return study if isinstance(study, Plan) else load_study(study)


def load_study(
    path: str | Path | Mapping[str, Any],
    *,
    draws: int | None = None,
    years: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Read a study and check all of it. `draws`, `years` and `seed` replace the file's.

    The study is a file, or a dict with the same keys. In a dict, a table may be a DataFrame or a
    Dataset, and a rule may be a subclass of `Rule` or an instance of one.

    Raises `InputError`, naming the file, the place in it and the cause.
    """
    source, given = Written.of(path), {"draws": draws, "years": years, "seed": seed}
    with giving(source.tables):
        return _plan(source, {key: value for key, value in given.items() if value is not None})


def _plan(source: Written, overrides: dict[str, int]) -> Plan:
    path, text, table, place = source.path, source.text, source.table, Place(source.path)
    written = validated(Study, table, place)
    text = text_to_store(text, table, place)
    study = validated(Study, table | overrides, Place("arguments"))
    study = study.model_copy(update={"scenarios": laid_out(study.scenarios, place / "scenarios")})
    count = sum(math.prod(map(len, each.grid.values())) for each in study.procedures.values())
    if (replicates := study.draws * len(study.scenarios) * count) > MOST_REPLICATES:
        raise place.error(f"asks for {replicates:,} replicates; the most is {MOST_REPLICATES:,}")
    statistics = read_statistics(study.statistics, place / "statistics")

    wanted = {name for statistic in statistics.values() for name in statistic.parameters()}
    scenarios, start = _scenarios(study, wanted, path)
    model, declaration = scenarios[0].model, scenarios[0].declaration
    horizon = range(start, start + study.years)
    last_in_study = start + max(study.years, written.years) - 1
    for scenario in scenarios:
        check_years(scenario, range(start, last_in_study + 1), study.seed)
    history = read_history(study.model.history, declaration, start, place / "model" / "history")
    if study.model.history is None:
        base = next((each for each in scenarios if each.name == "base"), scenarios[0])
        history = fitted_history(base.posterior.fits, declaration)
    assumed, assumed_today = _assumptions(study, scenarios, path)
    known = plan_known(study.known, history, model, start, place / "known")
    known = replace(known, assumptions=assumed)
    procedures = plan_procedures(study, declaration, source)
    declared = declare(
        statistics,
        place / "statistics",
        kinds={name: table["kind"] for name, table in study.statistics.items()},
        variables=declaration.variables,
        parameters=sorted(set.intersection(*(set(each.names) for each in scenarios))),
        rules={procedure.name: procedure.rule.name for procedure in procedures},
        years=horizon,
        last_in_study=last_in_study,
    )
    kept = _kept(study.keep, declaration, place / "keep")
    if not kept and not declared:
        raise (place / "keep").error("keeps only statistics, and the study declares none")
    procedures = [rehearse(procedure, declaration, known, horizon) for procedure in procedures]
    for procedure in procedures:
        for rule in procedure.rules:
            if rule.code:
                rule.code.data.drop_written()
    divisors = {name for each in declared for name in each.statistic.divisors()}
    sampled: dict[int, dict[str, Array]] = defaultdict(dict)
    for scenario in scenarios:
        scenario.check(study.draws, study.seed, sorted(divisors), sampled[id(scenario.posterior)])
        scenario.mention_certain_starts(study.seed)
    hashes = ChainMap(dict(history.hashes), *(dict(each.hashes) for each in scenarios))
    plan = Plan(
        study=study,
        text=text,
        name=study.name or path.stem,
        years=horizon,
        scenarios=tuple(scenarios),
        procedures=tuple(procedures),
        known=known,
        history=history,
        kept=kept,
        statistics=declared,
        watched=watch(declared, declaration, history.series()),
        overview=Overview.of(
            [each.declaration for each in scenarios], first=int(bool(known.initial_limits))
        ),
        path=path,
        assumed_today=assumed_today,
        data_files=_named_by_plug_ins(scenarios, declared),
        input_hashes=dict(sorted(hashes.items())),
    )
    sets = scenario_sets(study.scenario_sets, study.scenarios, place / "scenario_sets")
    if study.tuning is not None:
        read_goal(study.tuning, statistics, study.scenarios, place / "tuning", sets)
        if study.tuning.parameters or study.tuning.procedure:
            check_tunable(study, procedures, place / "tuning")
    return plan


def _named_by_plug_ins(scenarios: list[Scenario], declared: tuple[Declared, ...]) -> DataFiles:
    files = DataFiles()
    models = [scenario.model for scenario in scenarios]
    for user in (*models, *(statistic.statistic for statistic in declared)):
        if package := plug_ins.package_of(type(user)):
            files.add(vars(user).values(), package.folder)
    return files


def _scenarios(study: Study, wanted: set[str], path: Path) -> tuple[list[Scenario], int]:
    """With the first year."""
    place, shared = Place(path) / "scenarios", Place(path) / "model"
    kind = registry.find("model", study.model.kind, shared / "kind")
    if WEIGHTED in study.scenarios:
        raise (place / WEIGHTED).error("this name is kept for the results across scenarios")
    if not any(table.weight for table in study.scenarios.values()):
        raise place.error("at least one scenario needs a weight above 0")
    posteriors: dict[str, Posterior] = {}
    planned: dict[str, tuple[Model, Posterior]] = {}
    for name, table in study.scenarios.items():
        model = plan_model(kind, study.model, table, place / name)
        written = study.model.posterior if table.posterior is None else table.posterior
        if (file := repr(written)) not in posteriors:
            where = shared if table.posterior is None else place / name
            every = {parameter.name: parameter for parameter in model.every_parameter()}
            names = Wanted(every, wanted, study.model.extra_columns)
            posteriors[file] = read_posterior(written, path.parent, names, where / "posterior")
            own = model if table.posterior else validated(kind, study.model.options, where)
            _check_options(own, posteriors[file], where / "options")
        planned[name] = model, posteriors[file]
    models = [model for model, _ in planned.values()]
    start = _start_year(study, kind, posteriors.values(), shared)
    by_year = read_by_year(study.model.by_year, models, start, shared / "by_year")
    scenarios: list[Scenario] = []
    for name, table in study.scenarios.items():
        model, posterior = planned[name]
        scenario = plan_scenario(
            name, model, study.model, table, posterior, by_year, wanted, start, place / name
        )
        if scenarios and scenario.declaration.variables != scenarios[0].declaration.variables:
            raise (place / name / "options").error(
                f"give other variables or dimensions than scenario {scenarios[0].name!r} has. "
                "Run it as a study of its own"
            )
        missed = missed_observations(
            table.missed, scenario.declaration, start, place / name / "missed"
        )
        scenarios.append(replace(scenario, missed=missed))
        _refuse_idle(table.options, [model], place / name / "options")
    _refuse_idle(study.model.options, models, shared / "options")
    return scenarios, start


def _assumptions(study: Study, scenarios: list[Scenario], path: Path) -> list[Mapping[str, Array]]:
    """For simulations, and for advice. Managers know `[model]`, and nothing of any scenario."""
    if not scenarios[0].declaration.assumes:
        return [{}, {}]
    plain = [each for each in scenarios if not study.scenarios[each.name].differs]
    if not plain:
        alone = study.model_copy(update={"scenarios": {"as managers assume": ScenarioTable()}})
        plain = _scenarios(alone, set(), path)[0]
    plain[0].check(_ASSUMED_DRAWS, 0)
    parameters = plain[0].draw(range(_ASSUMED_DRAWS), 0, references=False).at_start
    return [plain[0].model.assumptions(parameters, today) for today in (False, True)]


def _refuse_idle(options: TomlTable, models: list[Model], place: Place) -> None:
    """A scenario that differed only in such an option would be the base again, unnoticed."""
    for name, value in options.items():
        idle = all(name in each.idle_options() for each in models)
        if idle and value != type(models[0]).model_fields[name].default:
            raise (place / name).error("has no effect with the model's other options")


def _start_year(
    study: Study, kind: type[Model], posteriors: Iterable[Posterior], place: Place
) -> int:
    """A fitted posterior knows its own."""
    fitted = sorted({fit.start_year for each in posteriors for fit in each.fits})
    if fitted[1:]:
        raise (place / "posterior").error(f"the fits lead into different years: {abridged(fitted)}")
    if study.model.start_year is None:
        return fitted[0] if fitted else kind.default_start_year
    if fitted and study.model.start_year != fitted[0]:
        raise (place / "start_year").error(
            f"the fitted posterior leads into {fitted[0]}. Leave this out"
        )
    return study.model.start_year


def _check_options(model: Model, posterior: Posterior, place: Place) -> None:
    """Other options would take their parameters from elsewhere, or correct a curve twice."""
    options = model.model_dump()
    for fit in posterior.fits:
        if wrong := {k: v for k, v in fit.needs.items() if options.get(k, v) != v}:
            (name, value), *others = wrong.items()
            more = ", ".join(f"{key} = {json.dumps(each)}" for key, each in others)
            raise (place / name).error(
                f"must be {json.dumps(value)}, as in the fitted posterior"
                + f". Also set {more}" * bool(more)
            )
        for name in (k for k, v in fit.assumes.items() if options.get(k, v) != v):
            once(
                f"Warning: {place / name}: the fit's history and thresholds of {name} are for "
                f"{json.dumps(fit.assumes[name])}, so they are on another scale than this study's. "
                "Give a history and thresholds of your own"
            )
        for name, values in fit.never.items():
            if held := set(values) & set(options.get(name, ())):
                raise (place / name).error(
                    f"must not hold {abridged(held)}: the fit has seen to that"
                )


def _kept(keep: object, declaration: Declaration, place: Place) -> tuple[Output, ...]:
    names = [keep] if isinstance(keep, str) else keep
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise place.error(
            f'found {keep!r}. Write "trajectories", "statistics" or a list of variables'
        )
    variables = declaration.variables
    for name in names:
        if name not in (choices := ["trajectories", "statistics", *variables]):
            raise place.error(unknown("variable", name, choices))
    usual = "trajectories" in names
    return tuple(v for v in variables.values() if v.name in names or (usual and not v.on_request))
