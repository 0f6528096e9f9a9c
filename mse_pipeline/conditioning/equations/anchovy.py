"""The anchovy assessment (de Moor 2016b, Appendix A and Table 1)."""

from functools import partial
from typing import Any

import numpy as np

from mse_pipeline.conditioning.equations.assessment import logistic
from mse_pipeline.conditioning.equations.by_length import ByLength
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values
from mse_pipeline.conditioning.equations.recruitment import from_steepness, on_curve
from mse_pipeline.conditioning.equations.settings import AnchovySettings
from operating_models.declaration import Array

_positive = partial(Estimated, low=0)
_share = partial(Estimated, low=0, high=1)
_HALVES = {"half": ("q1-2", "q3-4")}


class Anchovy(ByLength):
    species = "anchovy"
    settings: AnchovySettings

    def __init__(self, settings: AnchovySettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.edges = np.append(-1e3, self.middles[:-1])
        second = settings.second_curve_from
        self.period = np.array(
            [int(second is not None and year >= second) for year in self.cohorts]
        )

    def own_parameters(self) -> dict[str, Estimated]:
        typical = self.typical_recruits(5)[0]
        by_survey = self.by_survey
        recruits, ages = self.data.recruits.cv.any(), {"young_age": (0, 1, 2)}
        return {
            "initial_numbers": _positive(
                "Billions", "normal", (51, 143, 349.6), (30, 20, 5), dims=ages
            ),
            "log_recruits": Estimated(
                "Of billions", "hierarchical", start=np.log(typical), dims=self.by_cohort
            ),
            **self._curve_parameters(typical),
            "log_survey_bias": Estimated(
                "ln k_N", "uniform", -100, 0.7, start=-0.2, dims=by_survey
            ),
            "survey_extra_variance": _positive("Beyond the CV", "fixed", 0, dims=by_survey),
            "egg_bias": _positive("k_g", "fixed", 1),
            "recruit_coverage": _positive("k_r over k_N", "uniform")
            if recruits
            else _positive("", "fixed", 1),
            "recruit_extra_variance": _positive(
                "Beyond the CV", "uniform" if recruits else "fixed", 0, 100, start=0.2
            ),
            "asymptotic_length": _positive("cm", "normal", 11.05, 1.105),
            "growth_slope": _positive("kappa times that", "normal", 29.15, 2.92),
            "age_at_zero": Estimated("t0", "normal", 0.112, 0.1),
            "length_sd": _positive(
                "cm. The prior for age 0 is assumed",
                "normal",
                (2, 1.2, 1),
                (0.15, 0.18, 0.1),
                dims=ages,
            ),
            **self._selectivity_parameters(by_survey),
        }

    def _curve_parameters(self, typical: float) -> dict[str, Estimated]:
        form, dims = self.settings.recruitment, {"curve": (1, 2)[: self.period.max() + 1]}
        found = {
            "recruitment_variance": _positive(
                "Of log recruits", "uniform", 0.16, 10, start=0.6, dims=dims
            )
        }
        if form == "hockey_stick":
            top = float(np.clip(np.log(typical), 0.1, 7.1))
            return found | {
                "log_max_recruits": Estimated(
                    "Of the hockey stick", "uniform", 0, 7.2, start=top, dims=dims
                ),
                "hinge_share": _share("Its hinge over K", "uniform", start=0.3, dims=dims),
            }
        most = 1 if form == "beverton_holt" else 1.5
        found["steepness"] = Estimated(
            "Up to 1.5 for a Ricker",
            "uniform",
            0.2,
            most,
            start=0.6,
            dims=dims,
            low=0.2,
            high=1 if most == 1 else 100,
        )
        found["capacity"] = _positive(
            "K, in kt", "uniform", 0, 1e4, start=min(6 * typical, 9e3), dims=dims
        )
        if form == "modified_ricker":
            found["ricker_power"] = _positive("c", "uniform", dims=dims)
        return found

    def _selectivity_parameters(self, by_survey: Any) -> dict[str, Estimated]:
        found, (shortest, longest) = {}, self.classes[[0, -1]]
        if self.settings.survey_selectivity == "step":
            found["small_fish_selectivity"] = _share("Below the step", "uniform", dims=by_survey)
        else:
            found["survey_l50"] = Estimated(
                "cm. The prior is assumed",
                "uniform",
                shortest,
                longest,
                start=(2 * shortest + longest) / 3,
                dims=by_survey,
            )
            found["survey_width"] = _positive(
                "cm. The prior is assumed", "uniform", 0.05, 5, start=0.7, dims=by_survey
            )
        found["catch_slope"] = Estimated(
            "psi", "uniform", -10, 0, start=-2, dims={"slope_quarters": ("q1", "q2-4")}
        )
        found["catch_l50"] = Estimated(
            "cm", "uniform", 3, 10, dims={"l50_quarters": ("q1", "q2", "q3-4")}
        )
        if self.settings.catch_selectivity == "dome":
            found["catch_decline"] = Estimated(
                "delta, by class", "normal", (-0.38, -0.75), (0.5, 0.04), dims=_HALVES
            )
        elif self.settings.catch_selectivity == "double_logistic":
            found["descent_slope"] = Estimated(
                "The prior is assumed", "uniform", 0, 10, start=1, dims=_HALVES
            )
            found["descent_l50"] = Estimated(
                "cm. The prior is assumed", "uniform", shortest, longest, dims=_HALVES
            )
        return found

    def lengths(self, p: Values, elapsed: Array) -> tuple[Tensor, Tensor]:
        """A.4 and A.21."""
        rate, age = p["growth_slope"] / p["asymptotic_length"], self.ages + elapsed[:, None] % 1
        mean = -p["asymptotic_length"] * jnp.expm1(-rate * (age - p["age_at_zero"]))
        return mean[None, None], p["length_sd"][self.ages.clip(0, 2)]

    def catch_selectivity(self, p: Values) -> Tensor:
        """A.10."""
        form, lengths = self.settings.catch_selectivity, self.classes

        def by_quarter(name: str, *index: int) -> Tensor:
            return p[name][np.array(index), None]

        rising = (
            np.minimum(lengths, np.array(self.settings.dome_from)[:, None])
            if form != "double_logistic"
            else lengths
        )
        shape = jax.nn.sigmoid(
            -by_quarter("catch_slope", 0, 1, 1, 1) * (rising - by_quarter("catch_l50", 0, 1, 2, 2))
        )
        if form == "dome":
            shape *= jnp.exp(
                by_quarter("catch_decline", 0, 0, 1, 1)
                * (lengths - rising)
                / self.settings.lengths[2]
            )
        elif form == "double_logistic":
            shape *= jax.nn.sigmoid(
                by_quarter("descent_slope", 0, 0, 1, 1)
                * (by_quarter("descent_l50", 0, 0, 1, 1) - lengths)
            )
        return shape[None, None]

    def survey_selectivity(self, p: Values) -> Tensor:
        if self.settings.survey_selectivity == "step":
            return jnp.where(
                self.classes < self.settings.step_length,
                p["small_fish_selectivity"][:, None, None],
                1,
            )
        return logistic(
            self.classes, p["survey_l50"][:, None, None], p["survey_width"][:, None, None]
        )

    def biases(self, p: Values) -> tuple[Tensor, Tensor]:
        bias = jnp.exp(p["log_survey_bias"])[:, None]
        return bias, bias[0] * p["recruit_coverage"]

    def initial(self, p: Values) -> Tensor:
        survival = np.exp(-self.medians["adult"][0])
        older = p["initial_numbers"][2] * np.array([survival, survival**2 / (1 - survival)])
        return jnp.concatenate([p["initial_numbers"], older])[None]

    def supply_before_survey(self, numbers: Tensor, selectivity: Tensor) -> tuple[Tensor, Tensor]:
        return (numbers * selectivity).sum(axis=-1), numbers[..., 0] * selectivity[..., 0]

    def curve(self, p: Values, state: Values) -> Values:
        form, x = self.settings.recruitment, self.per_recruit(state["unscaled_weight"][0, 0])
        power = p.get("ricker_power", jnp.ones_like(p["recruitment_variance"]))
        if form == "hockey_stick":
            a = jnp.exp(p["log_max_recruits"])
            b = p["hinge_share"] * a * x
        else:
            a, b = from_steepness(form, p["steepness"], p["capacity"], x, power)
        spawners, k = state["spawning_biomass"][:, : len(self.cohorts)], self.period
        return {
            "expected_recruits": on_curve(form, a[k], b[k], power[k], spawners),
            "recruitment_variance": p["recruitment_variance"][None, k],
            "curve": jnp.stack([a[-1], b[-1], power[-1]])[None],
            "effective_spawning_biomass": state["spawning_biomass"],
            "per_recruit": x,
        }
