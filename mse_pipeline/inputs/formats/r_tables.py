"""The one table in a file that R saved: a data frame, a matrix, or the draws of a sampler."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.errors import abridged, unknown
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats.binary import by_columns
from mse_pipeline.inputs.formats.r_objects import HOW_TO_SAVE, RObject, parse_r
from mse_pipeline.inputs.formats.refusals import RefusalError, one_of, refusing, require_room
from mse_pipeline.inputs.tables.summaries import why_summary
from mse_pipeline.inputs.tables.table import NamedColumns, Reading, Table

Columns = list[tuple[str, NDArray[Any]]]

# Where a fit keeps its draws, by chain and in order: jagsUI and NIMBLE, R2jags, BUGS and runjags.
# Their `sims.list` and `sims.matrix` are shuffled.
_KEPT_IN = ("samples", "BUGSoutput", "sims.array", "mcmc")
_CHAIN = re.compile(r"(?i)(chain\W?)?\d+")


def read_r_table(file: InputFile, data: bytes, reading: Reading, draws: bool) -> Table:
    """The table in a file of R. If `draws` are wanted, tables of summaries are passed over."""
    reading.allow(file, "names", "variable")
    with refusing(file):
        columns = _table_in(parse_r(file, data), reading.variable, draws)
    return by_columns(file, columns, reading)


def _table_in(saved: RObject, variable: str | None, draws: bool) -> NamedColumns:
    owner = value = saved
    if variable is not None:
        path = [variable] if variable in saved.members else re.split(r"[$@/]", variable)
        for name in path:
            if name not in value.members:
                raise RefusalError(unknown("variable", name, value.members))
            owner = value
            value = owner.members[name]
    if owner is not value and _is_adnuts(owner) and _is_by_chain(value):
        return _listed(_by_chain(value, _warm_up(owner)))
    while not (_is_table(value) or _is_sample(value) or _is_chains(value) or _is_arrays(value)):
        value = _member(value, draws)
    return _listed(_columns(value))


def _member(holder: RObject, draws: bool) -> RObject:
    """The member of a list or workspace that holds the table, if only one does."""
    members = {name: member for name, member in holder.members.items() if name != ".Random.seed"}
    if len(members) == 1:
        return next(iter(members.values()))
    tables = {name: member for name, member in members.items() if _is_table(member)}
    tables |= dict(_samples(holder, ""))
    tables = tables or {
        n: member for n, member in members.items() if _is_chains(member) or _is_arrays(member)
    }
    if not tables:
        held = f", only {abridged(members)}" if members else ""
        raise RefusalError(f"holds no data frame, matrix or draws{held}. {HOW_TO_SAVE}")
    if draws and len(tables) > 1:
        summaries = [
            name
            for name, table in tables.items()
            if not _is_sample(table) and why_summary(_listed(_columns(table)))
        ]
        tables = {name: table for name, table in tables.items() if name not in summaries}
        if not tables:
            raise RefusalError(f"holds no draws, only tables of summaries: {abridged(summaries)}")
    name = one_of("variable", tables, None)
    value = tables[name]
    # Beside draws in a form that we do not know, a lone table is the fit's data or its summary.
    larger = [other for other, member in members.items() if draws and member.size > value.size]
    if larger and not _is_sample(value):
        raise RefusalError(
            f"has the table {name}, but more numbers in {abridged(larger)}. Say which holds the "
            "draws with the setting `variable` (--variable)"
        )
    return value


def _samples(holder: RObject, path: str) -> Iterator[tuple[str, RObject]]:
    for name, member in holder.members.items():
        if _is_sample(member):
            yield path + name, member
        elif not _is_table(member):
            yield from _samples(member, f"{path}{name}$")


def _is_table(value: RObject) -> bool:
    return value.is_a("data.frame") or (len(value.shape) == 2 and value.kind != "VEC")


def _is_sample(value: RObject) -> bool:
    """Whether its class or its form shows that a sampler made it."""
    return (
        any(map(value.is_a, ("mcmc", "mcmc.list", "draws", "stanfit")))
        or _is_by_chain(value)
        or _kept(value) is not None
        or (_is_chains(value) and any(value.labels("names")))
        or (_is_arrays(value) and all(part.dims[:1] == ["iterations"] for part in value.parts))
    )


def _kept(fit: RObject) -> RObject | None:
    """The member in which a sampler's fit keeps its chains."""
    inner = (fit.members[name] for name in _KEPT_IN if fit.kind == "VEC" and name in fit.members)
    return next((member for member in inner if _is_sample(member) or _is_chains(member)), None)


def _is_adnuts(value: RObject) -> bool:
    return "warmup" in value.members and _is_by_chain(value.members.get("samples", value))


def _is_by_chain(value: RObject) -> bool:
    """An array by iteration, chain and parameter."""
    if not (value.is_numeric and len(value.shape) == 3 and value.dimnames[2]):
        return False
    if any(value.dims):
        return value.dims[0].lower().startswith(("iter", "draw")) and "chain" in value.dims[1]
    iterations, chains, names = value.dimnames
    return (
        all(map(str.isdecimal, iterations))
        and all(map(_CHAIN.fullmatch, chains))
        and not any(map(_CHAIN.fullmatch, names))
    )


def _is_chains(value: RObject) -> bool:
    """A list of tables that have no names, or only those of chains."""
    names = [name for name in value.labels("names") if name]
    numbered = all(_CHAIN.fullmatch(name) and not name.isdecimal() for name in names)
    return bool(value.parts) and numbered and all(map(_is_table, value.parts))


def _is_arrays(value: RObject) -> bool:
    """A list with an array for each parameter, by draw first, as `rstan::extract` gives."""
    return (
        bool(value.labels("names"))
        and all(part.is_numeric and not any(part.dimnames) for part in value.parts)
        and not any(part.labels("names") for part in value.parts)
        and len({part.shape[0] for part in value.parts}) == 1
        and value.parts[0].shape[0] > 1
        # A lone matrix is a table, whose columns are not the parts of one parameter.
        and (len(value.parts) > 1 or len(value.parts[0].shape) != 2 or any(value.parts[0].dims))
    )


def _columns(value: RObject) -> Columns:
    if value.is_a("data.frame"):
        return _row_names(value.labels("row.names"), value) + _arrays(value)
    if value.is_a("stanfit"):
        return _stanfit(value)
    if _is_adnuts(value):
        return _by_chain(value.members["samples"], _warm_up(value))
    kept = _kept(value)
    if kept is not None:
        return _columns(kept)
    if _is_by_chain(value):
        return _by_chain(value, 0)
    if value.is_a("draws_list"):
        return _stacked([_arrays(chain) for chain in value.parts])
    if value.is_a("draws_rvars"):
        arrays = {name: rvar.attributes["draws"] for name, rvar in value.members.items()}
        columns = [part for name, array in arrays.items() for part in _elements(name, array.cells)]
        return _with_chains(columns, value.parts[0])
    if value.is_a("mcmc.list") or _is_chains(value):
        return _stacked([_columns(chain) for chain in value.parts])
    if value.parts:
        return _arrays(value)
    if len(value.shape) not in (1, 2):
        raise RefusalError(f"holds draws in a form that is not known. {HOW_TO_SAVE}")
    cells = value.cells.reshape(value.shape[0], -1)  # coda keeps a lone variable as a vector
    rows, names = (*value.dimnames, [])[:2]
    names = names or [f"column{k + 1}" for k in range(cells.shape[1])]
    return _with_chains(_row_names(rows, value) + list(zip(names, cells.T, strict=True)), value)


def _row_names(names: list[str], table: RObject) -> Columns:
    """A column of the row names, if they are words, which may show a row of means.

    R's own row numbers are saved as NA and their count.
    """
    counted = table.is_a("data.frame") and names[:1] == ["nan"]
    return [] if counted or all(map(str.isdecimal, names)) else [("", np.array(names, object))]


def _arrays(value: RObject) -> Columns:
    named = zip(value.labels("names"), value.parts, strict=True)
    return [column for name, part in named for column in _elements(name, part.cells)]


def _elements(name: str, cells: NDArray[Any]) -> Columns:
    if cells.size == len(cells):  # some keep a single number's draws as a matrix
        return [(name, cells.ravel())]
    return [
        (f"{name}[{','.join(str(k + 1) for k in index)}]", cells[:, *index])
        for index in np.ndindex(cells.shape[1:])
    ]


def _with_chains(columns: Columns, value: RObject) -> Columns:
    """Add the column `chain`. `posterior` stacks equal chains, and records only their number."""
    count = int((value.labels("nchains") or ["1"])[0])
    rows = len(columns[0][1])
    if rows % count:
        raise RefusalError(f"has {rows:,} draws, which do not divide into its {count} chains")
    chain = np.repeat(np.arange(1.0, count + 1), rows // count)
    return [*columns, ("chain", chain)] if count > 1 else columns


def _warm_up(fit: RObject) -> int:
    """The number of saved draws of warm-up, which adnuts leaves in its array."""
    given = fit.members["warmup"]
    rows = fit.members["samples"].shape[0]
    if not given.is_numeric or given.size != 1 or not 0 <= given.numbers.item() < rows:
        stated = abridged(given.texts) or "nothing"
        raise RefusalError(f"its `warmup` is {stated}, but must be from 0 to {rows - 1}")
    return int(given.numbers.item())


def _by_chain(array: RObject, warm_up: int) -> Columns:
    chains = array.numbers[warm_up:].transpose(1, 2, 0)
    return _stacked([list(zip(array.dimnames[2], chain, strict=True)) for chain in chains])


def _stanfit(fit: RObject) -> Columns:
    sim = fit.members["sim"].members
    settings = fit.members["stan_args"].parts
    methods = {
        setting.members["method"].texts[0] for setting in settings if "method" in setting.members
    }
    if "samples" not in sim or methods - {"sampling", "sample"}:
        raise RefusalError("holds a stanfit with no MCMC")
    names = sim["fnames_oi"].texts
    chains = []
    for chain, warm_up in zip(sim["samples"].parts, sim["warmup2"].numbers, strict=True):
        named = zip(names, chain.parts, strict=True)
        chains.append([(name, draws.numbers[int(warm_up) :]) for name, draws in named])
    return _stacked(chains)


def _stacked(chains: Sequence[Columns]) -> Columns:
    require_room(sum(len(cells) for chain in chains for _, cells in chain))
    if len(chains) == 1:
        return chains[0]
    tables = [dict(chain) for chain in chains]
    for k, (chain, table) in enumerate(zip(chains, tables, strict=True), 1):
        if len(table) < len(chain):
            return chain  # to be refused for the name that it repeats
        differing = sorted((table.keys() ^ dict(chains[0]).keys()) - {""})
        if differing:
            raise RefusalError(f"only one of its chains 1 and {k} has {abridged(differing)}")
        rows = len(chain[0][1])
        if any("" in other for other in tables):
            table.setdefault("", np.full(rows, "", object))
        own = next((name for name in ("chain", ".chain") if name in table), None)
        labels = [f"{k}:{label}" for label in table[own]] if own else [str(k)] * rows
        table["chain"] = np.array(labels, object)
    names = sorted(tables[0], key=bool)
    return [(name, np.concatenate([table[name] for table in tables])) for name in names]


def _listed(columns: Columns) -> NamedColumns:
    return [(name, cells.tolist() if cells.dtype == object else cells) for name, cells in columns]
