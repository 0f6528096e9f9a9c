"""Looking at other tools' draws: as a dataset, as a summary, and against a model."""

import fnmatch
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline import inputs
from mse_pipeline.elements import select, whole_name
from mse_pipeline.errors import InputError, Place, abridged, unknown
from mse_pipeline.inputs import (
    Chains,
    FileDraws,
    InputFile,
    Posterior,
    Selection,
    Wanted,
    replacing,
)
from mse_pipeline.store import as_text_cell
from mse_pipeline.study import Study, registry
from operating_models import Model

Files = str | Path | Sequence[str | Path]

_FORMS = {"5%": ".5g", "median": ".5g", "95%": ".5g", "R-hat": ".3f", "bulk ESS": ".0f"}


def read_draws(files: Files, *, columns: Sequence[str] = (), **settings: Any) -> xr.Dataset:
    """The draws in a file, or in several chains' files: a variable for each column, along `draw`.

    `chain` is a coordinate. `columns` chooses some, and may use `*`. `settings` are those of a
    study's posterior, such as `burn_in` and `thin`.
    """
    named = [files] if isinstance(files, str | Path) else files
    sources = [InputFile.of(each) for each in named]
    sample = inputs.read_sample(sources, inputs.validated(Selection, settings, Place("settings")))
    if sample.is_distributions:
        raise InputError(f"{sample}: holds distributions, not draws. Give the study that uses it")
    chain = np.repeat(np.arange(1, len(sample.chains) + 1), list(map(len, sample.chains)))
    values = {sample.title(n): ("draw", sample.numbers(n)) for n in _chosen(sample, columns)}
    fit = sample.provenance
    return xr.Dataset(values, {"chain": ("draw", chain)}, {"provenance": fit.line} if fit else {})


def _chosen(sample: Chains, patterns: Sequence[str]) -> list[str]:
    titles = {sample.title(name): name for name in sample.names}
    chosen = []
    for pattern in patterns:
        wild = pattern.lower().replace("[", "[[]")
        if not (found := [n for t, n in titles.items() if fnmatch.fnmatchcase(t.lower(), wild)]):
            raise InputError(f"{sample}: {unknown('column', pattern, titles)}")
        chosen += found
    if patterns:
        return list(dict.fromkeys(chosen))
    first = sample.chains[0]
    cells = dict(zip(first.header, first.columns, strict=True))
    words = [title for title, name in titles.items() if not any(map(inputs.is_number, cells[name]))]
    if len(words) == len(titles):
        raise InputError(f"{sample}: has no column of numbers")
    if words:
        inputs.once(f"{sample}: left out, as they hold no numbers: {abridged(words)}")
    return [name for title, name in titles.items() if title not in words]


def summary(draws: xr.Dataset) -> pd.DataFrame:
    """Quantiles and diagnostics. For the diagnostics, chains are cut to the shortest."""
    chain = draws["chain"].values
    rows = [np.flatnonzero(chain == each) for each in np.unique(chain)]
    even = np.array([each[-min(map(len, rows)) :] for each in rows])
    found = {
        str(name): (
            *np.percentile(each.values, [5, 50, 95], method="inverted_cdf"),
            *inputs.diagnose(each.values[even]),
        )
        for name, each in draws.data_vars.items()
    }
    return pd.DataFrame.from_dict(found, "index", columns=list(_FORMS))


def described(draws: xr.Dataset) -> str:
    table, lengths = summary(draws), np.unique(draws["chain"], return_counts=True)[1]
    formatters = [f"{{:{form}}}".format for form in _FORMS.values()]
    chains = f"Chains: {len(lengths)}, of {abridged(dict.fromkeys(lengths))} draws"
    text = table.to_string(formatters=[*formatters], na_rep="-")
    lines = [f"Draws: {lengths.sum():,}", chains, "", text]
    if doubtful := int(((table["R-hat"] > 1.01) | (table["bulk ESS"] < 400)).sum()):
        lines += ["", f"{doubtful} of {len(table)} have R-hat above 1.01 or bulk ESS below 400."]
    return "\n".join(lines)


def write_csv(draws: xr.Dataset, out: str | Path, most: int | None = None) -> Path:
    """With `most`, the draws that a run of that size would take, in the chains' order."""
    frame = draws.to_dataframe().set_index("chain").reset_index()
    if most is not None:
        if not 0 < most <= len(frame):
            raise InputError(
                f"--draws is {most}, but must be from 1 to the {len(frame):,} there are"
            )
        frame = frame.iloc[np.sort(inputs.spread_order(len(frame))[:most])]
    with replacing(out, [".csv"]) as draft:
        draft.write_bytes(draws.attrs.get("provenance", "").encode())
        frame.rename(columns=as_text_cell).to_csv(draft, mode="a", index=False, lineterminator="\n")
    return Path(out)


def against_model(kind: str, files: Sequence[str], settings: dict[str, Any]) -> str:
    model = inputs.validated(registry.find("model", kind, Place("--model")), {}, Place("--model"))
    posterior = _lenient({"file": list(files), **settings}, Path(), model, Place("settings"))
    return _coverage(model, posterior, {})


def against_study(path: Path) -> tuple[str, str]:
    """Summaries of a study's posterior, after its mapping, and how it covers the model."""
    study = inputs.validated(Study, inputs.read_toml(path)[1], Place(path))
    place = Place(path) / "model"
    kind = registry.find("model", study.model.kind, place / "kind")
    model = inputs.validated(kind, study.model.options, place / "options", "option")
    posterior = _lenient(study.model.posterior, path.parent, model, place / "posterior")
    parts = [] if posterior.sources else ["The study names no posterior"]
    for source in posterior.sources:
        parts.append(source.origin[0].upper() + source.origin[1:])
        if isinstance(source, FileDraws) and source.values:
            in_order = np.argsort(inputs.spread_order(source.size))
            values = {name: ("draw", each[in_order]) for name, each in source.values.items()}
            chain = {"chain": ("draw", source.chains[in_order])}
            parts.append(described(xr.Dataset(values, chain)))
    every = [parameter.name for parameter in model.every_parameter()]
    by_year = inputs.read_yearly(study.model.by_year, "parameter", every, place / "by_year")
    in_study = study.model.set | dict.fromkeys(column.name for column in by_year.columns)
    return "\n\n".join(parts), _coverage(model, posterior, in_study)


def _lenient(written: Any, folder: Path, model: Model, place: Place) -> Posterior:
    every = {parameter.name: parameter for parameter in model.every_parameter()}
    return inputs.read_posterior(written, folder, Wanted(every, (), ()), place, strict=False)


def _coverage(model: Model, posterior: Posterior, constants: dict[str, Any]) -> str:
    headings = "Matched", "Set in the study", "Defaulted", "Missing"
    groups: dict[str, list[str]] = {heading: [] for heading in headings}
    for parameter in model.declare().parameters:
        names = [name for name in posterior.names if whole_name(name) == parameter.name]
        keys = [key for key in constants if whole_name(key) == parameter.name]
        lacking = set(parameter.elements)
        for name in (*names, *keys) if lacking else ():
            lacking -= set(select(parameter, name, Place(posterior.path)))
        if keys:
            groups["Set in the study"].append(parameter.name)
        if names and parameter.name not in keys:
            source, own = posterior.given[names[0]]
            column = source.titles[own] if isinstance(source, FileDraws) else "a distribution"
            more = f" and {len(names) - 1} more" * (len(names) > 1)
            groups["Matched"].append(f"{parameter.name}, from {column}{more}")
        if not names and parameter.default is not None:
            if lacking or not keys:
                groups["Defaulted"].append(f"{parameter.name} = {parameter.default}")
        elif (names or keys) and lacking:
            groups["Missing"].append(abridged(e for e in parameter.elements if e in lacking))
        elif not (names or keys or parameter.optional):
            groups["Missing"].append(f"{parameter.name}: {parameter.description}")
    return "\n".join(
        "\n  ".join([f"{title} ({len(lines)})", *lines])
        for title, lines in groups.items()
        if lines or title == "Missing"
    )
