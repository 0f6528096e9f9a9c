"""Which of a user's columns gives which of a model's parameters."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from mse_pipeline.elements import select, whole_name, with_length
from mse_pipeline.errors import InputError, Place, abridged, unknown
from mse_pipeline.inputs.draws.sample import Chains
from mse_pipeline.inputs.tables.table import normal_name
from mse_pipeline.inputs.text import once
from operating_models import Parameter

Parts = tuple[str, ...]

_WHOLE = re.compile(r"-?\d+")


class Link(BaseModel):
    """A value is `factor` times the column, once that is taken off its `scale`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    column: str = Field(min_length=1)
    scale: Literal["natural", "log", "logit"] = "natural"
    factor: float = 1


class Wanted(NamedTuple):
    """The names that a study can take from a posterior."""

    parameters: Mapping[str, Parameter]
    extras: Collection[str]
    """Other names that the study uses."""
    ignored: Collection[str]

    def allows(self, name: str) -> bool:
        """Whether a posterior may have a column of this name."""
        whole = whole_name(name)
        return whole in self.parameters or bool({name, whole} & {*self.extras, *self.ignored})

    def takes(self, name: str) -> bool:
        """Whether the study would use a column of this name."""
        parameter = self.parameters.get(whole_name(name))
        if parameter is None:
            return name in self.extras
        return name in parameter.elements or not parameter.elements

    def refusal(self, name: str, place: str) -> InputError:
        """The error for a column that the study does not know."""
        return InputError(
            f"{place}: {unknown('parameter', whole_name(name), self.parameters).rstrip('.')} "
            "(if it is not meant for the model, list it in model.extra_columns)"
        )


def parts(name: str) -> Parts:
    """A name without its punctuation, which each tool writes in its own way.

    >>> {parts(name) for name in ("N[1,2]", "N.1.2", "n_1_2", "N(1, 2)", "N[1][2]", "N.1.2.")}
    {('n', '1', '2')}
    """
    return tuple(re.findall(r"(?<=[\[(,])-\d+|[^\W_]+|\*", name.lower()))


def match(
    sample: Chains, links: Mapping[str, Link], wanted: Wanted, place: Place, strict: bool = True
) -> dict[str, Link]:
    """Each parameter or element that the sample gives.

    With no `links`, a column that is not a parameter is refused: a misspelt name would leave its
    parameter at the default, unnoticed.
    """
    matched: dict[str, Link] = {}
    for target, link in links.items():
        columns = _linked(sample, normal_name(target), link, wanted, place / target)
        for element, column in columns.items():
            if element in matched:
                raise (place / target).error(f"gives {element} a second time")
            matched[element] = link.model_copy(update={"column": column})
    used = {link.column for link in matched.values()}
    linked = set(map(whole_name, matched))
    spellings = {parts(e): e for p in wanted.parameters.values() for e in (p.name, *p.elements)}
    spellings |= {parts(name): name for name in wanted.extras}
    open_ended = {parts(p.name): p.name for p in wanted.parameters.values() if not p.elements}
    ignored = {parts(name) for name in wanted.ignored}
    for column in sample.names:
        key = parts(sample.title(column))
        name = spellings.get(key)
        if name is None and key[:-1] in open_ended and key[-1].isdecimal():
            name = f"{open_ended[key[:-1]]}[{key[-1]}]"
        if name is None and whole_name(column) in wanted.parameters and key not in ignored:
            name = column
            parameter = wanted.parameters[whole_name(name)]
            if column not in used and parameter.elements:
                select(parameter, name, Place(f"{sample}: header"))
        if column in used or (name is None and ignored & {key, parts(whole_name(column))}):
            continue
        if name is None:
            if strict and not links:
                raise wanted.refusal(column, f"{sample}: header")
            near = difflib.get_close_matches(whole_name(column), wanted.parameters, 1, 0.9)
            if near:
                once(f"{sample}: the column {sample.title(column)} is not used. Is it {near[0]}?")
        elif name in matched and whole_name(name) not in linked:
            both = sample.title(matched[name].column), sample.title(column)
            raise InputError(f"{sample}: header: the columns {' and '.join(both)} both give {name}")
        elif name not in matched and whole_name(name) not in set(matched) & linked:
            matched[name] = Link(column=column)
    return matched


def _linked(sample: Chains, name: str, link: Link, wanted: Wanted, place: Place) -> dict[str, str]:
    """The column for each element that one entry of `columns` maps."""
    if whole_name(name) not in wanted.parameters and name not in wanted.extras:
        known = [*wanted.parameters, *wanted.extras]
        raise place.error(unknown("parameter", whole_name(name), known))
    header = sample.chains[0].header
    keys = {column: parts(sample.title(column)) for column in header}
    key = parts(link.column)
    exact = [c for c in header if sample.title(c) == link.column]
    exact = exact or [c for c in header if keys[c] == key]
    if len(exact) > 1:
        raise place.error(f"{link.column} may be any of {abridged(map(sample.title, exact))}")
    parameter = wanted.parameters.get(whole_name(name))
    family, indexed = _family(keys, key, parameter)
    if exact:
        # One with an open dimension has no elements yet, and may have many.
        several = parameter and (not parameter.elements or len(select(parameter, name, place)) > 1)
        if several and indexed:
            raise place.error(
                f"{link.column} may be the column {sample.title(exact[0])}, or "
                f"{abridged(map(sample.title, indexed), 3)}. For those, write "
                f"{link.column}[*]; for the one, map each part of {whole_name(name)} to it"
            )
        return {name: exact[0]}
    if not (indexed or len(family) > 1) or parameter is None:
        raise place.error(f"{sample}: {unknown('column', link.column, map(sample.title, header))}")
    if not indexed:  # `N_age_1` is a part of `N`, but `N_log_1` may not be
        indexed = family
        once(f"{place}: {link.column} is taken to be {abridged(map(sample.title, family), 3)}")
    elements = select(with_length(parameter, len(indexed)), name, place)
    return dict(zip(elements, _in_order(indexed, elements, link.column, place), strict=True))


def _family(
    keys: Mapping[str, Parts], key: Parts, parameter: Parameter | None
) -> tuple[dict[str, Parts], dict[str, Parts]]:
    """The columns that begin with a name or fit its `*`, each with the parts that are left.

    Then those of them whose parts are all numbers or labels: `N_1`, but not `N_sd` or `N_total`.
    """
    labels = {str(label) for dim in (parameter.dims if parameter else ()) for label in dim.labels}
    part = "|".join([*map(re.escape, sorted(labels, key=len, reverse=True)), "[^_]+"])
    family = {}
    indexed = {}
    for column, own in keys.items():
        if "*" not in key and own[: len(key)] == key:
            rest = own[len(key) :]
        elif len(own) == len(key) and all(k in ("*", o) for k, o in zip(key, own, strict=True)):
            rest = tuple(o for k, o in zip(key, own, strict=True) if k == "*")
        else:
            continue
        # A label may hold `_`.
        family[column] = indices = tuple(re.findall(f"(?:{part})(?=_|$)", "_".join(rest)))
        if indices and all(_WHOLE.fullmatch(index) or index in labels for index in indices):
            indexed[column] = indices
    return family, indexed


def _in_order(
    family: Mapping[str, Parts], elements: tuple[str, ...], pattern: str, place: Place
) -> list[str]:
    """Indexed columns in the order of the elements: by label, or else by rising index."""
    labels = [e.partition("[")[2].rstrip("]").split(",") for e in elements]
    axes = (list(dict.fromkeys(axis)) for axis in zip(*labels, strict=True))
    ours = [axis for axis in axes if len(axis) > 1]
    indices = list(family.values())
    theirs = [sorted(set(axis)) for axis in zip(*indices, strict=False)]
    varying = [k for k, axis in enumerate(theirs) if len(axis) > 1]
    shapes = [len(axis) for axis in ours], [len(theirs[k]) for k in varying]
    if len(family) != len(elements) or shapes[0] != shapes[1] or len(set(map(len, indices))) > 1:
        raise place.error(
            f"{pattern} has {len(family)} columns ({abridged(family, 3)}), where these "
            f"{len(elements)} are needed: {abridged(elements, 3)}"
        )
    for k, axis in zip(varying, ours, strict=True):
        if all(map(_WHOLE.fullmatch, theirs[k])):
            theirs[k].sort(key=int)
        elif set(axis) == set(theirs[k]):
            theirs[k] = axis
        else:
            raise place.error(
                f"{pattern} has the labels {abridged(theirs[k])}, not {abridged(axis)}"
            )
    return sorted(family, key=lambda column: [theirs[k].index(family[column][k]) for k in varying])
