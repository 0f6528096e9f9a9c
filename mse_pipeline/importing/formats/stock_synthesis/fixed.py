"""What a run's forecast fixes: the catches or Fs of its first years, and the F of bycatch fleets.

Forecast-report.sso marks each value that was given to the forecast. Without that file, they are
told from the results in Report.sso.
"""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from mse_pipeline.errors import abridged
from mse_pipeline.importing.description import Decided
from mse_pipeline.importing.formats.stock_synthesis.report import find
from mse_pipeline.importing.formats.stock_synthesis.run import SynthesisRun
from operating_models.declaration import Array

_SAME = 1e-3
_APART = 1e-2
_CERTAIN = 0.5
"""A catch is fixed if its CV is below this share of that of the stock from which it is taken."""
_SHORT_FORECAST = 3
_MOST_DECIDED = 10
_USUALLY_DECIDED = 2
_INPUT_IS_F = 99


class FixedFishing:
    """The fishing that no procedure decides. Its tables have a column for each fleet."""

    def __init__(self, run: SynthesisRun) -> None:
        self.run = run
        self._f = self._by_season("f")
        self.catch = self._by_season("dead(b)").groupby("year").sum() * run.biomass_scale
        self._landings = self._by_season("retain(b)").groupby("year").sum() * run.biomass_scale
        self._given = self._marked()
        self.bycatch_fleets = self._bycatch_fleets()
        self._directed = [name for name in self.catch.columns if name not in self.bycatch_fleets]

    def first_years(self) -> dict[int, Decided]:
        """The fishing of each year that is already decided."""
        run = self.run
        decided = {}
        for year in run.ahead[: self._decided_years()]:
            catch = {name: float(self.catch[name][year]) for name in self._directed}
            by_f = set(catch) if self._fixes_f(year) else set()
            if self._given is not None:
                by_f |= {name for name in catch if not self._given.loc[year, name]}
            decided[year] = Decided(catch, by_f)
        if decided and self._given is None:
            run.assumed.append(
                "There is no Forecast-report.sso, so the years that the forecast fixes are told "
                "from its catches, their errors and its Fs."
            )
        return decided

    def _by_season(self, quantity: str) -> pd.DataFrame:
        columns = {f"{quantity}:_{number}": name for number, name in self.run.fleets.items()}
        summed = self.run.series[list(columns)].groupby(["year", "season"]).sum()
        return summed.rename(columns=columns)

    def _marked(self) -> pd.DataFrame | None:
        """By year, whether the forecast was given a fleet's catch or F, wherever it has one."""
        run = self.run
        path = find(run.report.path.parent, "Forecast-report.sso")
        if not path or not run.ahead:
            return None
        marks = {}
        text = run.report.beside(path, whole=False)
        for row in re.finditer(r"(?m)^\d+ (\d+) \d (\d+) (.*)", text):
            cells = [cell == "C" for cell in row[3].split() if cell in ("R", "C")]
            if len(cells) == len(run.fleets):
                marks[int(row[1]), int(row[2])] = cells
        f = self._f.loc[run.ahead]
        if not marks.keys() >= set(f.index):
            return None
        given = pd.DataFrame([marks[key] for key in f.index], f.index, f.columns)
        return (given | (f == 0)).groupby("year").all() & given.groupby("year").any()

    def _bycatch_fleets(self) -> tuple[str, ...]:
        """Those that are declared so, land nothing or are always fixed, unless their F follows."""
        run = self.run
        years = run.ahead or run.fitted[-1:]
        f = self._f.loc[years].groupby("year").sum()
        apart = self._landings.loc[years].sum() == 0
        apart |= np.isin(list(run.fleets), run.bycatch_only)
        if self._given is not None and len(years) > _SHORT_FORECAST:
            fished = f.iloc[-1] > 0
            some_are_free = bool((fished & ~self._given.iloc[-1]).any())
            apart |= self._given.all() & some_are_free
        others = _changes(f.loc[:, ~apart].sum(axis=1).to_numpy())
        if not f.loc[:, ~apart].any(axis=None):
            return ()
        held = []
        for name in f.columns[apart & f.any()]:
            own = _changes(f[name].to_numpy())
            follows = (np.abs(own) > _SAME) & np.isclose(own, others, rtol=0.1)
            if not follows.any():
                held.append(name)
        return tuple(held)

    def _decided_years(self) -> int:
        """How many first years are fixed. A forecast that fixes them all tries out a policy."""
        run = self.run
        if self._given is None:
            count = max(_leading([*map(self._is_certain, run.ahead)]), self._departures())
        else:
            count = self._marked_years(self._given)
        if count and count == len(run.ahead) and self._fixes_f(run.ahead[-1]):
            return self._departures() if count > 1 else count
        if count > _MOST_DECIDED or _SHORT_FORECAST < count == len(run.ahead):
            run.assumed.append(
                f"The forecast fixes {count} years. Only the first {_USUALLY_DECIDED} are taken "
                "to be decided."
            )
            return _USUALLY_DECIDED
        return count

    def _marked_years(self, given: pd.DataFrame) -> int:
        """The first years in which most of the catch is marked as given."""
        given = given[self._directed]
        catch = self.catch.loc[self.run.ahead, self._directed]
        most = given.any(axis=1) & ((catch * given).sum(axis=1) >= catch.sum(axis=1) / 2)
        count = _leading(most.tolist())
        later = given.iloc[count:] & (catch.iloc[count:] > 0)
        if later.any(axis=None):
            self.run.assumed.append(
                f"From {later.any(axis=1).idxmax()}, the forecast fixes some catch or F of "
                f"{abridged(later.columns[later.any()])}. The study leaves that to its procedures."
            )
        return count

    def _departures(self) -> int:
        """How many years come before the fleets abruptly settle on one pattern, or on one F."""
        run = self.run
        if len(run.ahead) < _SHORT_FORECAST:
            return 0
        f = self._f.loc[run.ahead, self._directed].to_numpy().reshape(len(run.ahead), -1)
        total = f.sum(axis=1, keepdims=True)
        if not total.all():
            return 0
        count = _before_settling(total)
        # A control rule too may lower F, but only while the stock is smaller than it is later.
        spawners = run.totals["spawning_biomass"][run.ahead].to_numpy()
        last = count - 1
        by_rule = total[last, 0] < total[-1, 0] and spawners[last] < spawners[count:].min()
        if count and by_rule and not self._is_round(run.ahead[last]):
            count = 0
        return max(count, _before_settling(f / total))

    def _is_round(self, year: int) -> bool:
        """Whether a year's catch or landings have at most four of the six digits printed."""
        totals = (table.loc[[year], self._directed] for table in (self.catch, self._landings))
        printed = (float(table.to_numpy().sum()) for table in totals)
        return any(f"{total:.6g}" == f"{total:.4g}" for total in printed)

    def _cv(self, label: str) -> float:
        """A derived quantity's CV, or NaN if it has no value."""
        reported = self.run.report.derived.get(label)
        return reported.error / reported.value if reported and reported.value > 0 else np.nan

    def _is_certain(self, year: int) -> bool:
        """Whether a year's catch is known far better than the stock is."""
        stock = np.fmin(self._cv(f"OFLCatch_{year}"), self._cv(f"SSB_{year}"))
        catch = np.fmin(self._cv(f"ForeCatch_{year}"), self._cv(f"ForeCatchret_{year}"))
        return bool(catch < _CERTAIN * stock)

    def _fixes_f(self, year: int) -> bool:
        """Whether a year that is fixed is fixed by F, as forecast.ss or the catch's error shows."""
        if self._input_basis > 0:
            return self._input_basis == _INPUT_IS_F
        return self._cv(f"ForeCatch_{year}") > 0 and not self._is_certain(year)

    @cached_property
    def _input_basis(self) -> int:
        """The code in forecast.ss for what its inputs are, or -1 if that is not one for all."""
        path = find(self.run.report.path.parent, "forecast.ss")
        text = self.run.report.beside(path, whole=False) if path else ""
        stated = re.search(r"(?im)^\s*(\d+)\s*#.*(basis.for.input|InputBasis)", text)
        return int(stated[1]) if stated else -1


def _changes(f: Array) -> Array:
    """Each year's relative change."""
    return np.diff(f) / np.maximum(f[:-1], 1e-30)


def _leading(flags: list[bool]) -> int:
    return [*flags, False].index(False)


def _before_settling(values: Array) -> int:
    """How many rows come before the last two or more, which are equal, if the step is abrupt."""
    gaps = np.abs(values - values[-1]) / np.maximum(values, values[-1]).clip(1e-30)
    gap = gaps.max(axis=1)
    count = len(gap) - _leading((gap[::-1] <= _SAME).tolist())
    return count if 0 < count <= len(gap) - 2 and gap[count - 1] > _APART else 0
