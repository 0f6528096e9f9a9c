"""Changes to parameters that last for some years only, or that come and go by degrees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse_pipeline.elements import whole_name, with_length
from mse_pipeline.errors import Place
from mse_pipeline.study.keys import ChangeTable
from mse_pipeline.study.settings import Given, given_in
from operating_models import Parameter
from operating_models.declaration import Array

_LAST = 9999


@dataclass(frozen=True)
class Change:
    table: ChangeTable
    first: int
    values: Mapping[str, tuple[Parameter, Mapping[str, Given], Mapping[str, Given]]]
    """For each parameter that it changes, the new values and the factors, by element."""
    place: Place

    def share(self, year: int) -> float:
        """How much of it holds in a year."""
        last = _LAST if self.table.to_year is None else self.table.to_year
        rising = (year - self.first + 1) / (self.table.ramp_years or 1)
        falling = 1 - (year - last) / (1 + (self.table.fade_years or 0))
        return max(min(rising, falling, 1), 0)

    @property
    def turns(self) -> set[int]:
        """The years in which its share differs from the year before's."""
        years = set(range(self.first, self.first + (self.table.ramp_years or 1)))
        if (last := self.table.to_year) is not None:
            years |= set(range(last + 1, last + 2 + (self.table.fade_years or 0)))
        return years

    def applied(self, name: str, before: Array, share: float) -> Array:
        parameter, constants, factors = self.values[name]
        if parameter.shape != before.shape[:-1]:  # a list of past years, replaced as a whole
            before = np.zeros((*parameter.shape, before.shape[-1]))
        rows = before.reshape(len(parameter.elements), -1)
        after = rows.copy()
        with np.errstate(all="ignore"):  # an overflow is reported by the scenario's `check`
            for row, element in zip(after, parameter.elements, strict=True):
                if element in constants:
                    row[:] = constants[element].value
                if element in factors:
                    row *= factors[element].value
            return (after if share == 1 else rows + share * (after - rows)).reshape(before.shape)


def plan_change(
    table: ChangeTable,
    declared: Mapping[str, Parameter],
    parameters: Sequence[Parameter],
    start: int,
    place: Place,
) -> Change:
    """`parameters` are those that have values, with their lengths."""
    first = start if table.from_year is None else table.from_year
    if not (table.set or table.scale):
        raise place.error("its years apply to `set` and `scale`, and there is neither")
    if table.to_year is not None and table.to_year < first + (table.ramp_years or 1) - 1:
        cause = f"the ramp from {first} ends after that" if table.to_year >= first else ""
        raise (place / "to_year").error(
            f"found {table.to_year}, but {cause or f'the change begins in {first}'}"
        )
    if table.fade_years and table.to_year is None:
        raise (place / "fade_years").error("needs `to_year`, after which the change fades")
    values, by_name = {}, {each.name: each for each in parameters}
    for name in dict.fromkeys(map(whole_name, (*table.set, *table.scale))):
        if (parameter := by_name.get(name)) is None:
            raise place.error(f"{name} has no value outside these years. Give it in [model.set]")
        if isinstance(whole := table.set.get(name), list) and not (
            table.ramp_years or table.fade_years
        ):
            parameter = with_length(declared[name], len(whole))
        given = (given_in(parameter, getattr(table, key), place / key) for key in ("set", "scale"))
        values[name] = parameter, next(given), next(given)
    return Change(table, first, values, place)
