"""The stock-recruit curve, and how its recruits enter the stock."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.importing.description import Curve
from mse_pipeline.importing.formats.stock_synthesis.report import ReportRow, ReportTable
from mse_pipeline.importing.formats.stock_synthesis.run import SynthesisRun
from operating_models.declaration import Array
from operating_models.equations import mean_alive

_FORMS = {
    2: "ricker",
    3: "beverton_holt",
    4: "constant",
    5: "hockey_stick",
    6: "flat-topped Beverton-Holt",
    7: "survival-based",
    8: "Shepherd",
    9: "Ricker-power",
    10: "Beverton-Holt by alpha and beta",
}


class SynthesisRecruitment:
    """The recruitment of a run: its curve, its lag and its recruits by year."""

    def __init__(self, run: SynthesisRun) -> None:
        self.run = run
        report = run.report
        self._table = table = report.table("SPAWN_RECRUIT", "spawnbio", ["yr", "pred_recr"])
        self._rows = {row.cells[0]: row for row in table.rows}
        self.labels = report.labels("SR_")
        stated = report.search(r"(?:SPAWN_RECRUIT.*|SR_)Function:\s*(\d+)|(\d+)\s+#\s*SR_Function")
        if not stated or len(self.labels) < 3:
            raise table.error("needs the curve's Function, and its SR_ rows in PARAMETERS")
        option = int(stated[1] or stated[2])
        self.form = _FORMS.get(option, f"option {option}")
        if self.form == "hockey_stick" and report.parameters[self.labels[2]].value > 0:
            self.form = "hockey stick with a floor"

    def _stated(self, year: object, column: str) -> float:
        if str(year) not in self._rows:
            raise self._table.error(f"has no row for {year}")
        row = self._rows[str(year)]
        value = self._table.number(row, column)
        if value <= 0:
            raise self._table.error(f"column {column} must be positive", row)
        return value

    def _column(self, column: str, years: list[int]) -> Array:
        return np.array([self._stated(year, column) for year in years])

    @cached_property
    def estimates(self) -> dict[str, float]:
        """What the curve depends on, under the run's labels and in its units."""
        report = self.run.report
        shape = report.parameters[self.labels[1]].value
        steepness = report.search(r"^\s*(\S+)[ \t]+steep(?:ness)?\s*$|^\s*steepness:\s+(\S+)")
        if steepness and self.form == "beverton_holt":
            line = report.text.count("\n", 0, steepness.end(steepness.lastindex or 0)) + 1
            table = ReportTable(report.path, "SPAWN_RECRUIT", ["steepness"], [])
            shape = table.number(ReportRow(line, [steepness[1] or steepness[2]]), "steepness")
        variation = report.labels("SR_(sigmaR|autocorr)$")
        return {
            "Recr_Virgin": self._stated("Virg", "exp_recr"),
            "SSB_Virgin": self._stated("Virg", "spawnbio"),
            self.labels[1]: shape,
            **{label: report.parameters[label].value for label in variation},
        }

    def parameters(self, estimates: dict[str, Any]) -> dict[str, Any]:
        """Our curve's parameters from values like `estimates`. Empty for a curve that we lack."""
        recruits = estimates["Recr_Virgin"] * self.run.number_scale
        spawners = estimates["SSB_Virgin"] * self.run.biomass_scale
        shape = estimates[self.labels[1]]
        match self.form:
            case "beverton_holt":
                curve = {
                    "steepness": shape,
                    "unfished_recruits": recruits,
                    "spawners_per_recruit": spawners / recruits,
                }
            case "ricker":
                slope = recruits / spawners * np.exp(shape)
                curve = {"ricker_a": slope, "ricker_b": shape / spawners}
            case "hockey_stick":
                curve = {"hockey_stick_a": recruits, "hockey_stick_b": shape * spawners}
            case "constant":
                curve = {"constant_recruits": recruits}
            case _:
                return {}
        return curve | {
            "recruitment_sd": estimates.get("SR_sigmaR", 0.0),
            "recruitment_correlation": estimates.get("SR_autocorr", 0.0),
        }

    @cached_property
    def curve(self) -> Curve:
        """The run's curve, at the best estimates."""
        parameters = {name: float(x) for name, x in self.parameters(self.estimates).items()}
        # Without a curve, Stock Synthesis applies no bias correction.
        return Curve(self.form, parameters, is_mean=self.form != "constant")

    def _expected(self, spawners: Array) -> Array:
        """The curve, in the run's units."""
        size = spawners / self.estimates["SSB_Virgin"]
        h = self.estimates[self.labels[1]]
        with np.errstate(all="ignore"):
            shapes = {
                "beverton_holt": 4 * h * size / (1 - h + (5 * h - 1) * size),
                "ricker": size * np.exp(h * (1 - size)),
                "hockey_stick": np.minimum(size / h, 1),
            }
        return np.asarray(self.estimates["Recr_Virgin"] * shapes.get(self.form, size**0))

    @cached_property
    def lag(self) -> int:
        """The years from spawning to the first age. 3.24 does not state it, so it is inferred."""
        run = self.run
        early = np.array(run.settling_season) <= (run.before_spawning == 1).sum()
        likely = max(run.first_age, int(early.any()))
        years = (run.fitted[likely + 2 :] + run.ahead[:1])[-8:]
        if len(years) < 2:
            return likely
        entered = np.array([run.numbers(year)[:, 0].sum() for year in years])

        def scatter(lag: int) -> float:
            quotients = entered / self._column("pred_recr", [year - lag for year in years])
            return round(float(quotients.std() / quotients.mean()), 4)

        lag = min([likely, likely + 1, max(likely - 1, 0)], key=scatter)
        if scatter(lag) > 0.05 and len({group.settlement for group in run.groups}) > 1:
            raise run.report.error(
                "the recruits of one spawning settle in different years, which single_stock "
                "cannot represent. Fit the run with all its settlements in one year"
            )
        return lag

    @cached_property
    def by_year(self) -> "pd.Series[float]":
        """Recruits in the year when they enter. Versions differ in which seasons show them."""
        if not self.lag and len(self.run.seasons) == 1:
            return self.run.totals["recruits"]
        spawned = self.run.fitted + self.run.ahead
        recruits = self._column("pred_recr", spawned) * self.run.number_scale
        return pd.Series(recruits, np.add(spawned, self.lag))

    @cached_property
    def is_estimated(self) -> bool:
        """Whether data bear on the start year's recruits."""
        if self.lag or not self.run.ahead:
            return self.lag > 0
        fitted, before = (self._stated(self.run.start, c) for c in ("pred_recr", "bias_adjusted"))
        return abs(fitted / before - 1) > 1e-3

    @property
    def replayed(self) -> "pd.Index[int]":
        """The forecast's years, and those in which the recruits of its spawning enter."""
        return pd.RangeIndex(self.run.start, self.run.ahead[-1] + self.lag + 1, name="year")

    def in_forecast(self) -> "dict[str, pd.Series[float]]":
        """`Forecast.recruits` or `Forecast.curve_multiplier`, if either applies."""
        run = self.run
        spawned = [year - self.lag for year in self.replayed]
        recruits = pd.Series(self._column("pred_recr", spawned), self.replayed)
        if not self.curve.parameters:
            return {"recruits": recruits * run.number_scale}
        stated = self._column("exp_recr", run.ahead)
        change = stated / self._expected(self._column("spawnbio", run.ahead))
        worst = int(np.abs(change - 1).argmax())
        if self._varies and abs(change[worst] - 1) > 1e-4:
            run.assumed.append(
                f"The curve's parameters vary in time. The study keeps their base values, and "
                f"the forecast's curve gives {change[0]:.3g} times as many recruits."
            )
            return {"recruits": recruits * run.number_scale}
        # This column is the level that the forecast sets, before any deviation.
        level = self._column("bias_adjusted", run.ahead)
        if np.ptp(level) == 0 and np.ptp(stated) > 1e-4 * stated[0]:
            # The replay will not use the curve, so it could not find this fault.
            if not abs(change[worst] - 1) < 0.01:
                raise self._table.error(
                    f"the curve's parameters miss its expected recruits of {run.ahead[worst]} "
                    f"by {abs(1 / change[worst] - 1):.1%}. Is the file as the run wrote it?"
                )
            run.assumed.append(
                f"The forecast holds recruitment at {level[0] * run.number_scale:.4g} billion. "
                "The study follows the run's curve."
            )
            return {"recruits": recruits * run.number_scale}
        if abs(level[-1] / stated[-1] - 1) > 1e-3:
            run.assumed.append(
                f"The forecast sets recruitment to {level[-1] / stated[-1]:.3g} times the "
                "curve. The study follows the curve itself."
            )
        multiplier = recruits / self._column("exp_recr", spawned)
        return {} if np.allclose(multiplier, 1) else {"curve_multiplier": multiplier}

    @property
    def _varies(self) -> bool:
        parameters = self.run.report.parameters
        changes = rf"SR_envlink|({re.escape(self.labels[0])}|{re.escape(self.labels[1])})_"
        return any(parameters[label].value for label in self.run.report.labels(changes))

    def settle(self, years: xr.Dataset) -> Array:
        """Change the first age so that recruits can enter on 1 January, and still fare the same.

        Stock Synthesis puts those that settle within a season at its start, with more added to
        make up for the M between. This returns that surplus factor by group, in the base year.
        """
        run = self.run
        first = {name: years[name].to_numpy()[..., 0] for name in map(str, years)}
        surplus = np.ones(len(run.groups))
        for g, (season, wait) in enumerate(zip(run.settling_season, self._waits(), strict=True)):
            s = season - 1
            whole = first["mortality"][:, s, g].copy()
            spared = whole * wait / run.durations[s]
            first["mortality"][:, s, g] -= spared
            first["mortality"][:, :s, g] = first["fishing"][:, :, :s, g] = 0
            first["weight"][:, g] *= np.exp(spared) * (s == 0)
            spawns = self.lag > 0 and (run.before_spawning[:s] == 1).all()
            first["spawning_output"][:, g] *= spawns * np.exp(spared * (1 - run.before_spawning[s]))
            present = np.exp(spared) * mean_alive(whole) / mean_alive(whole - spared)
            for name in ("catch_weight", "landed_weight"):
                first[name][:, :, s, g] *= present[:, None]
            surplus[g] = np.exp(spared[run.base_year - run.fitted[0]])
        if (surplus > 1).any():
            run.assumed.append(
                "Recruits settle within a season. They enter on 1 January here, with M and "
                "weights at the first age that give the same survivors, biomass and catch."
            )
        return surplus

    def _waits(self) -> list[float]:
        """By group, the years from the start of its season until it settles."""
        report = self.run.report
        waits = {}
        if report.version.startswith("3.30") and report.search("Time_w/in_seas"):
            table = report.table("RECRUITMENT_DIST", "settle_timing#", ["time_w/in_seas"])
            rows = table.by("settle_timing#").items()
            waits = {timing: table.number(row, "time_w/in_seas") for (timing,), row in rows}
        return [waits.get(group.settlement, 0.0) for group in self.run.groups]
