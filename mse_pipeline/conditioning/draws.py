"""Any tool's draws as a dataset, as a summary, and against a model's parameters."""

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
    sources = [InputFile.of(file) for file in named]
    sample = inputs.read_sample(sources, inputs.validated(Selection, settings, Place("settings")))
    if sample.is_distributions:
        raise InputError(f"{sample}: holds distributions, not draws. Give the study that uses it")
    chain = np.repeat(np.arange(1, len(sample.chains) + 1), list(map(len, sample.chains)))
    values = {sample.title(n): ("draw", sample.numbers(n)) for n in _chosen(sample, columns)}
    fit = sample.provenance
    return xr.Dataset(values, {"chain": ("draw", chain)}, {"provenance": fit.line} if fit else {})


def _chosen(sample: Chains, patterns: Sequence[str]) -> list[str]:
    """The columns that match the patterns, or with none, all that hold numbers."""
    titles = {sample.title(name): name for name in sample.names}
    chosen = []
    for pattern in patterns:
        wild = pattern.lower().replace("[", "[[]")
        matches = [titles[title] for title in titles if fnmatch.fnmatchcase(title.lower(), wild)]
        if not matches:
            raise InputError(f"{sample}: {unknown('column', pattern, titles)}")
        chosen += matches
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
    by_chain = [np.flatnonzero(chain == number) for number in np.unique(chain)]
    shortest = min(map(len, by_chain))
    even = np.array([rows[-shortest:] for rows in by_chain])
    table = {}
    for name, column in draws.data_vars.items():
        quantiles = np.percentile(column.values, [5, 50, 95], method="inverted_cdf")
        table[str(name)] = *quantiles, *inputs.diagnose(column.values[even])
    return pd.DataFrame.from_dict(table, "index", columns=list(_FORMS))


def described(draws: xr.Dataset) -> str:
    """The draws' summary as text, as `mse posterior` prints it."""
    table = summary(draws)
    _, lengths = np.unique(draws["chain"], return_counts=True)
    formatters = [f"{{:{form}}}".format for form in _FORMS.values()]
    chains = f"Chains: {len(lengths)}, of {abridged(dict.fromkeys(lengths))} draws"
    text = table.to_string(formatters=[*formatters], na_rep="-")
    lines = [f"Draws: {lengths.sum():,}", chains, "", text]
    doubtful = ((table["R-hat"] > 1.01) | (table["bulk ESS"] < 400)).sum()
    if doubtful:
        lines += ["", f"{doubtful} of {len(table)} have R-hat above 1.01 or bulk ESS below 400."]
    return "\n".join(lines)


def write_csv(draws: xr.Dataset, out: str | Path, most: int | None = None) -> Path:
    """Write the draws. With `most`, only those that a run of that size would take."""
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
    """Say which of a model's parameters the files match, and which are defaulted or missing."""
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
            values = {name: ("draw", column[in_order]) for name, column in source.values.items()}
            chain = {"chain": ("draw", source.chains[in_order])}
            parts.append(described(xr.Dataset(values, chain)))
    every = [parameter.name for parameter in model.every_parameter()]
    by_year = inputs.read_yearly(study.model.by_year, "parameter", every, place / "by_year")
    in_study = study.model.set | dict.fromkeys(column.name for column in by_year.columns)
    return "\n\n".join(parts), _coverage(model, posterior, in_study)


def _lenient(written: Any, folder: Path, model: Model, place: Place) -> Posterior:
    """Read a posterior that need not give every parameter."""
    every = {parameter.name: parameter for parameter in model.every_parameter()}
    return inputs.read_posterior(written, folder, Wanted(every, (), ()), place, strict=False)


def _coverage(model: Model, posterior: Posterior, constants: dict[str, Any]) -> str:
    """List the model's parameters by where their values come from."""
    headings = "Matched", "Set in the study", "Defaulted", "Missing"
    groups: dict[str, list[str]] = {heading: [] for heading in headings}
    for parameter in model.declare().parameters:
        names = [name for name in posterior.names if whole_name(name) == parameter.name]
        keys = [key for key in constants if whole_name(key) == parameter.name]
        lacking = set(parameter.elements)
        if lacking:
            for name in (*names, *keys):
                lacking -= set(select(parameter, name, Place(posterior.path)))
        if keys:
            groups["Set in the study"].append(parameter.name)
        if names and parameter.name not in keys:
            source, key = posterior.given[names[0]]
            column = source.titles[key] if isinstance(source, FileDraws) else "a distribution"
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            groups["Matched"].append(f"{parameter.name}, from {column}{more}")
        if not names and parameter.default is not None:
            if lacking or not keys:
                default = "drawn" if parameter.carried_by else parameter.default
                groups["Defaulted"].append(f"{parameter.name} = {default}")
        elif (names or keys) and lacking:
            groups["Missing"].append(abridged(e for e in parameter.elements if e in lacking))
        elif not (names or keys or parameter.optional):
            groups["Missing"].append(f"{parameter.name}: {parameter.description}")
    return "\n".join(
        "\n  ".join([f"{title} ({len(lines)})", *lines])
        for title, lines in groups.items()
        if lines or title == "Missing"
    )
