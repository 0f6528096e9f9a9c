"""The questions of a working group, each as one call whose answer prints well."""

import html
import json
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mse_pipeline.analysis.decision.effects import Effect, Factors
from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.analysis.decision.information import values_of_information
from mse_pipeline.analysis.decision.judgement import Judgement, allow_fishing
from mse_pipeline.analysis.decision.sentences import headline, of_draws, of_information
from mse_pipeline.analysis.decision.wording import Wording
from mse_pipeline.errors import InputError
from mse_pipeline.store import Location, Store

_WIDTH, _MOST_ROWS, _MOST_FACTORS = 100, 25, 6
_DOUBTS = [
    "procedure",
    "scenario",
    "statistic",
    "value",
    "standard_error",
    "bound",
    "binding",
    "draws",
]
NO_PARAMETERS = "Parameters are not ranked, since a store holds them only if it keeps a trajectory."


@dataclass(frozen=True, repr=False)
class _Answer:
    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text)}</pre>"


@dataclass(frozen=True, repr=False)
class Verdict(_Answer):
    best: str | None
    """None if no procedure that allows fishing meets the requirements."""
    passes: pd.DataFrame
    """By procedure, best first, and by scenario: whether every limit is met there."""
    meeting: list[str]
    """The procedures that meet the limits wherever they are required."""
    doubts: pd.DataFrame
    """Passes and failures within Monte Carlo error, with the `draws` that would settle each."""


@dataclass(frozen=True, repr=False)
class Sensitivity(_Answer):
    procedure: str
    effects: pd.DataFrame
    """For each statistic, the factors that move it beyond Monte Carlo error, largest first."""
    information: pd.DataFrame
    """The `gain` in each objective if the scenario, or one axis, were `known`."""


def verdict(store: Store, *, study: str | Path | None = None) -> Verdict:
    """Which procedures meet the requirements of `[tuning]`, where, and how surely.

    `study` is a file with other requirements and objectives than the stored study's.
    """
    evidence = Evidence(store, study)
    if evidence.goal is None:
        raise InputError(
            f"{evidence.location}: there is nothing to judge by. Its study needs a [tuning] table "
            "with `limits` and `maximise`, on statistics that the run has"
        )
    judgement, names = Judgement(evidence, evidence.goal), evidence.procedures
    order, failing = judgement.ranked, np.asarray(judgement.broken.any(axis=0))
    passes = pd.DataFrame(~failing.T, names, evidence.rows).iloc[order]
    rows = [
        (names[p], evidence.rows[row], limit.name, *numbers, limit.bound, binding, draws)
        for procedure in order
        for p, row, limit, binding, draws in judgement.doubts(procedure)
        for numbers in [(evidence.values[limit.name][row, p], evidence.errors[limit.name][row, p])]
    ]
    doubts = pd.DataFrame(rows, columns=_DOUBTS)
    said = _filled(list(headline(judgement, Wording(evidence)).values()))
    text = "\n\n".join([said, _grid(judgement), _doubts(doubts, evidence.draws), _origin(evidence)])
    best = None if judgement.best is None else names[judgement.best]
    return Verdict(text, best, passes, [names[p] for p in order if judgement.passes[p]], doubts)


def sensitivity(
    store: Store, procedure: str | None = None, *, study: str | Path | None = None
) -> Sensitivity:
    """Which scenarios and parameters move each statistic, and what knowing the truth is worth.

    The default procedure is the best one. `study` is as for `verdict`.
    """
    evidence = Evidence(store, study)
    wording, judgement = Wording(evidence), evidence.goal and Judgement(evidence, evidence.goal)
    chosen = judgement.ranked[0] if judgement else int(allow_fishing(evidence).argmax())
    chosen = chosen if procedure is None else evidence.procedure(procedure)
    factors = Factors(evidence, wording)
    found = {n: factors.effects(n, chosen, evidence.by_row(n, chosen)) for n in evidence.declared}
    rows = [(name, *each) for name, effects in found.items() for each in effects]
    effects = pd.DataFrame(rows, columns=["statistic", *Effect._fields]).drop(columns="label")
    values = values_of_information(judgement) if judgement else []
    gains = [
        (each.axis or "scenario", name, gain.value, gain.standard_error)
        for each in values
        for name, gain in each.gains.items()
    ]
    parts = [
        f"Under {evidence.procedures[chosen]}, these of {factors.count} factors move a statistic:",
        *(
            _ranking(name, each, np.isnan(evidence.values[name][-1, chosen]), wording)
            for name, each in found.items()
        ),
        *[NO_PARAMETERS] * (not factors.has_parameters),
        *([_filled(of_information(values, judgement, wording))] if judgement else []),
        _origin(evidence),
    ]
    information = pd.DataFrame(gains, columns=["known", "objective", "gain", "standard_error"])
    return Sensitivity("\n\n".join(parts), evidence.procedures[chosen], effects, information)


def summed_up(store: Location) -> str:
    """The verdict's sentences and a blank line, if there is one."""
    if json.loads(store.attributes()["statistics"]) and (evidence := Evidence(store)).goal:
        said = headline(Judgement(evidence, evidence.goal), Wording(evidence))
        return f"{_filled([*said.values()])}\n\n"
    return ""


def _filled(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(line, _WIDTH) for line in lines)


def _origin(evidence: Evidence) -> str:
    return _filled([f"Posterior: {evidence.attrs['posterior_origin']}"])


def _grid(judgement: Judgement) -> str:
    evidence, order = judgement.evidence, judgement.ranked[:_MOST_ROWS]
    marks = np.where(judgement.broken.any(axis=0), "FAIL", "pass").astype(object)
    marks[judgement.spared] = "(fail)"
    marks += np.where(judgement.unsure_in, "?", " ")
    marks[judgement.lacking.any(axis=0)] = "none "
    columns = [
        name + "*" * int(b) for name, b in zip(evidence.rows, judgement.is_required, strict=True)
    ]
    frame = pd.DataFrame(marks.T, evidence.procedures, columns).iloc[order]
    with pd.option_context("display.max_colwidth", None):
        table = "\n".join(
            line.rstrip(" \\") for line in frame.to_string(line_width=_WIDTH).split("\n")
        )
    more = f" These are the first {_MOST_ROWS}." * (len(evidence.procedures) > _MOST_ROWS)
    if judgement.spared[:, order].any():
        more += "\n(fail) breaks only a limit that is not required in that scenario."
    return f"{table}\n* The limits are required here. ? Within Monte Carlo error of a limit.{more}"


def _doubts(doubts: pd.DataFrame, used: int) -> str:
    binding = doubts[doubts["binding"].astype(bool)].drop(columns="binding")
    if binding.empty:
        return f"{used:,} draws are enough: no required limit is too close to call."
    binding = binding.assign(draws=[of_draws(each, used) for each in binding["draws"]])
    table = binding.rename(columns={"draws": "settled by"}).head(_MOST_ROWS)
    return f"Too close to call with {used:,} draws:\n" + table.to_string(
        index=False, float_format="{:.3g}".format
    )


def _ranking(name: str, effects: list[Effect], undefined: bool, wording: Wording) -> str:
    if not effects:
        return f"{name}: {'has no value' if undefined else 'none, beyond Monte Carlo error'}"
    shown = effects[:_MOST_FACTORS]
    width, lines = max(len(each.factor) for each in shown), [f"{name}:"]
    for each in shown:
        low, high = (wording.number(name, v, each.standard_error) for v in (each.low, each.high))
        lines.append(f"  {each.factor:{width}}  {low} ({each.low_at}) to {high} ({each.high_at})")
    return "\n".join(lines + [f"  and {len(effects) - len(shown)} more"] * (effects != shown))
