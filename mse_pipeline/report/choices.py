"""What a reader can choose, what is chosen at first, and what charts need to know of each."""

from typing import Any

from management_procedures.words import capitalised, spoken
from mse_pipeline.analysis import unit_after
from mse_pipeline.elements import whole_name
from mse_pipeline.report.charts import CHARTS
from mse_pipeline.report.contents import Contents
from mse_pipeline.statistics import WEIGHTED

KINDS = {
    **dict.fromkeys(("statistic", "x", "y", "risk"), "statistic"),
    **dict.fromkeys(("series", "limit", "catch"), "series"),
    **dict.fromkeys(("scenario", "one_scenario"), "scenario"),
    **dict.fromkeys(("procedure", "other"), "procedure"),
}
"""What each choice is of."""
_SIDE_BY_SIDE = 4


def options(contents: Contents) -> dict[str, list[str]]:
    evidence, quotas = contents.evidence, contents.by_year.quotas
    statistics = list(evidence.declared)
    detailed = [evidence.procedures[p] for p in contents.in_detail]
    return {
        "scenario": [WEIGHTED] * (len(evidence.scenarios) > 1) + evidence.scenarios,
        "one_scenario": [evidence.scenarios[s] for s in contents.detailed_scenarios],
        **dict.fromkeys(("procedure", "other"), detailed),
        **dict.fromkeys(("statistic", "x", "y"), statistics),
        "series": [*contents.by_year.series],
        "limit": [each.limit for each in quotas],
        "catch": [each.catch for each in quotas],
        "risk": contents.risks,
    }


def available(contents: Contents) -> list[str]:
    """The charts that this store can give."""
    by_year = contents.by_year
    needs = {
        "catches": by_year.quotas,
        "response": [each for each in by_year.quotas if each.survey],
        "fan": by_year.series,
        "annual_risk": contents.risks,
        "scenarios": contents.evidence.scenarios[1:],
        "kobe": by_year.kobe,
        "effects": contents.factors.count,
    }
    return [name for name in CHARTS if needs.get(name, True)]


def first_choices(contents: Contents) -> dict[str, Any]:
    """They follow the study's goal."""
    evidence, among, signs = contents.evidence, options(contents), contents.directions
    goal, judgement = evidence.goal, contents.judgement
    limited, gains = among["risk"] or among["x"], [n for n in signs if signs[n] > 0]
    if goal and judgement:  # the limit that most procedures break comes first
        breaks = (judgement.broken & judgement.binds[..., None]).sum(axis=(1, 2))
        limited = [judgement.limits[k].name for k in (-breaks).argsort(kind="stable")]
        gains = [*goal.objectives]
    watched, past = evidence.declared[limited[0]].statistic.watched(), _with_past(contents)
    series = [watched.label, watched.variable, whole_name(watched.variable), *among["series"]]
    species = watched.variable.partition("_")[0]
    gains.sort(key=lambda name: not evidence.declared[name].statistic.variable.startswith(species))
    wanted = {
        "scenario": [goal.scenario] if goal else [],
        "one_scenario": [goal.scenario if goal else "", evidence.scenarios[evidence.base]],
        "other": among["other"][1:],
        "series": [*(label for label in series if label in past), watched.label],
        "limit": [name for name in among["limit"] if name.startswith(species)],
        **dict.fromkeys(("statistic", "x", "risk"), limited),
        "y": [*gains, *among["y"][::-1]],
    }
    first = {
        key: next((each for each in [*wanted.get(key, ()), *names] if each in names), "")
        for key, names in among.items()
    }
    closed = [p for p in contents.in_detail if not contents.fishes[p]][:1]
    fishing = [p for p in contents.in_detail if p not in closed]
    if judgement and fishing:
        fishing = list(dict.fromkeys([fishing[0], judgement.boldest, judgement.safest, *fishing]))
    fishing = fishing[: _SIDE_BY_SIDE - len(closed)]
    shown = [evidence.procedures[p] for p in (*fishing, *closed)]
    return first | {"shown": shown, "kobe": contents.by_year.kobe}


def about(contents: Contents) -> dict[str, dict[str, dict[str, Any]]]:
    """By kind and name."""
    evidence, wording, past = contents.evidence, contents.wording, _with_past(contents)
    surveys = {each.limit: each.survey for each in contents.by_year.quotas if each.survey}

    def titled(label: str, unit: str) -> dict[str, Any]:
        return {"label": label, "title": f"{label} ({unit.strip()})" if unit else label}

    def series(name: str) -> dict[str, Any]:
        label = capitalised(spoken(name.replace(" / ", " over ")))
        return titled(label, unit_after(wording.series_units.get(name, "1")))

    def note(name: str) -> str:
        divisor = name.partition(" / ")[2]
        over = divisor and f", over the median {spoken(divisor)}"
        return f" The black line is the history{over}." * (name in past)

    return {
        "procedure": {
            evidence.procedures[p]: {"label": wording.procedures[p]} for p in contents.listed
        },
        "scenario": {
            n: {"label": label} for n, label in zip(evidence.rows, wording.rows, strict=True)
        },
        "series": {
            name: series(name)
            | {"note": note(name), "survey": series(surveys.get(name, ""))["title"]}
            for name in contents.by_year.series
        },
        "statistic": {
            name: titled(label, "" if wording.is_percentage(name) else wording.unit(name))
            | {
                "format": "~%" if wording.is_percentage(name) else ",~r",
                "probability": evidence.declared[name].statistic.scale_in_reports()
                == "probability",
                "named": wording.named(name),
                "sign": contents.directions[name],
                "definition": wording.definition(name),
            }
            for name, label in wording.statistics.items()
        },
    }


def _with_past(contents: Contents) -> set[str]:
    return set(contents.by_year.past(contents.detailed_scenarios, ())["series"])
