"""Element names, such as `sardine_biomass[west]`: the one way to point into an array."""

import itertools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

from mse_pipeline.errors import Place, unknown
from operating_models.declaration import Dimension, Output, Quantity

Q = TypeVar("Q", bound=Quantity)


def whole_name(element: str) -> str:
    """An element's name without its labels."""
    return element.partition("[")[0].strip()


def terms_of(series: str) -> list[str]:
    """The terms of a sum such as `a + b[west]`, or else the name alone."""
    return [term.strip() for term in re.split(r"\+(?![^[]*\])", series)]


def first_variable(variables: Mapping[str, Output], series: str) -> Output:
    """The variable of a series' first term. All terms of a sum are of one kind and unit."""
    return variables[whole_name(terms_of(series)[0])]


def with_length(quantity: Q, length: int) -> Q:
    """The quantity with its open dimension, if it has one, counted from 1 to `length`."""
    if all(dim.labels for dim in quantity.dims):
        return quantity
    counted = tuple(range(1, length + 1))
    dims = tuple(dim if dim.labels else Dimension(dim.name, counted) for dim in quantity.dims)
    return replace(quantity, dims=dims)


def select(quantity: Quantity, name: str, place: Place) -> tuple[str, ...]:
    """The elements that `name` covers. A bare name covers all, and `*` all of one dimension.

    >>> dims = Dimension("area", ("west", "south")), Dimension("age", (0, 1))
    >>> select(Quantity("n", "", "", dims=dims), "n[west, *]", Place("study.toml"))
    ('n[west,0]', 'n[west,1]')
    """
    if "[" not in name:
        return quantity.elements
    wanted = labels_of(name)
    labels = (
        [label for label in map(str, dim.labels) if choice in ("*", label)]
        for choice, dim in zip(wanted, quantity.dims, strict=False)
    )
    elements = tuple(f"{quantity.name}[{','.join(parts)}]" for parts in itertools.product(*labels))
    if not elements or len(wanted) != len(quantity.dims) or not name.endswith("]"):
        raise place.error(unknown("element", name, quantity.elements))
    return elements


def summed(variables: Mapping[str, Output], name: str, place: Place) -> tuple[str, ...]:
    """The elements to add up to get the series `name`, which may be a sum such as `a + b[west]`."""
    terms = terms_of(name)
    elements = tuple(element for term in terms for element in _parts(variables, term, place))
    if len(terms) == 1:
        return elements
    added = [variables[whole_name(term)] for term in terms]
    units = sorted({variable.unit for variable in added})
    if len(units) > 1:
        raise place.error(f"{name} adds {units[0]} to {units[1]}")
    for variable in added:
        if variable.yes_or_no or not variable.additive:
            raise place.error(f"{variable.name} cannot be added to another variable")
    for element in elements:
        if elements.count(element) > 1:
            raise place.error(f"{name} counts {element} twice")
    return elements


def _parts(variables: Mapping[str, Output], name: str, place: Place) -> tuple[str, ...]:
    if whole_name(name) not in variables:
        raise place.error(unknown("variable", whole_name(name), variables))
    variable = variables[whole_name(name)]
    parts = select(variable, name, place)
    if len(parts) > 1 and not variable.additive:
        raise place.error(f"the parts of {name} do not add up. Name one, such as {parts[0]!r}")
    return parts


def is_modelled(
    variables: Mapping[str, Output], elements: Collection[str], nominal: Collection[str]
) -> bool:
    """Whether a sum of elements is real: of no `nominal` variable, or part of such a dimension."""
    for element in elements:
        variable = variables[whole_name(element)]
        if variable.name in nominal:
            return False
        for axis, dim in enumerate(variable.dims):
            if dim.name in nominal:
                labels = labels_of(element)
                labels[axis] = "*"
                whole = select(variable, f"{variable.name}[{','.join(labels)}]", Place(""))
                if not set(whole) <= set(elements):
                    return False
    return True


def spread(quantity: Quantity, name: str, value: object, place: Place) -> dict[str, float]:
    """A study's value by element: one number for all, a list in order, or a table by label."""
    if isinstance(value, dict) and "[" not in name and quantity.dims:
        others = ",*" * (len(quantity.dims) - 1)
        values: dict[str, float] = {}
        for label, part in value.items():
            values |= spread(quantity, f"{name}[{label}{others}]", part, place)
        return values
    elements = select(quantity, name, place)
    if not isinstance(value, list):
        return dict.fromkeys(elements, number(value, place))
    flat = [item for row in value for item in (row if isinstance(row, list) else [row])]
    if len(flat) != len(elements) or not flat:
        raise place.error(f"found {len(flat)} values, where {len(elements) or 'some'} are needed")
    return {element: number(item, place) for element, item in zip(elements, flat, strict=True)}


def number(value: object, place: Place) -> float:
    """A study's value as a float, if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise place.error(f"found {value!r}, where a number is needed")
    return float(value)


def labels_of(name: str) -> list[str]:
    """The labels between an element's brackets."""
    return [label.strip() for label in name.partition("[")[2].rstrip("]").split(",")]
