"""Changes to parameters that last for some years only, or that come and go by degrees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse_pipeline.elements import whole_name, with_length
from mse_pipeline.errors import Place
from mse_pipeline.study.by_year import Given
from mse_pipeline.study.keys import ChangeTable
from mse_pipeline.study.settings import given_in
from operating_models import Parameter
from operating_models.declaration import Array
from operating_models.model import Parameters

_LAST = 9999


@dataclass(frozen=True)
class Change:
    """A scenario's `set` and `scale`, with the years in which they hold."""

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
        last = self.table.to_year
        if last is not None:
            years |= set(range(last + 1, last + 2 + (self.table.fade_years or 0)))
        return years

    def applied(self, before: Parameters, share: float) -> Parameters:
        """The parameters once this share of the change is made."""
        return {**before, **{name: self._array(name, before[name], share) for name in self.values}}

    def _array(self, name: str, before: Array, share: float) -> Array:
        parameter, constants, factors = self.values[name]
        if parameter.shape != before.shape[:-1]:  # a list of past years, replaced as a whole
            before = np.zeros((*parameter.shape, before.shape[-1]))
        rows = before.reshape(len(parameter.elements), -1)
        after = rows.copy()
        with np.errstate(all="ignore"):  # an overflow is reported by `check_ranges`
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
    """Check a change's years and values. `parameters` are those in use, with their lengths."""
    first = start if table.from_year is None else table.from_year
    if not (table.set or table.scale):
        raise place.error("its years apply to `set` and `scale`, and there is neither")
    if table.to_year is not None and table.to_year < first + (table.ramp_years or 1) - 1:
        cause = f"the change begins in {first}"
        if table.to_year >= first:
            cause = f"the ramp from {first} ends after that"
        raise (place / "to_year").error(f"found {table.to_year}, but {cause}")
    if table.fade_years and table.to_year is None:
        raise (place / "fade_years").error("needs `to_year`, after which the change fades")
    by_name = {parameter.name: parameter for parameter in parameters}
    is_gradual = table.ramp_years or table.fade_years
    values = {}
    for name in dict.fromkeys(map(whole_name, (*table.set, *table.scale))):
        if name not in by_name:
            raise place.error(f"{name} has no value outside these years. Give it in [model.set]")
        parameter = by_name[name]
        if isinstance(table.set.get(name), list) and not is_gradual:
            parameter = with_length(declared[name], len(table.set[name]))
        constants = given_in(parameter, table.set, place / "set")
        values[name] = parameter, constants, given_in(parameter, table.scale, place / "scale")
    return Change(table, first, values, place)
