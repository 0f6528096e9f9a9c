"""The anchovy assessment (de Moor 2016b, Appendix A and Table 1)."""

from dataclasses import replace

import numpy as np

from mse_pipeline.conditioning.equations.assessment import from_steepness, logistic, on_curve
from mse_pipeline.conditioning.equations.by_length import ByLength
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values, positive, proportion
from mse_pipeline.conditioning.equations.settings import AnchovySettings
from operating_models.declaration import Array

_HALVES = {"half": ("q1-2", "q3-4")}
_ELEMENT_BY_QUARTER = {"catch_slope": (0, 1, 1, 1), "catch_l50": (0, 1, 2, 2)}
"""The other parameters of the catch's selectivity have one element for each half-year."""


class Anchovy(ByLength):
    """One stock of anchovy, with ages 0 to 4+."""

    species = "anchovy"
    settings: AnchovySettings

    def __init__(self, settings: AnchovySettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.edges = np.append(-1e3, self.middles[:-1])
        self.period = np.zeros(len(self.cohorts), int)  # which curve each cohort has
        if settings.second_curve_from is not None:
            self.period[np.array(self.cohorts) >= settings.second_curve_from] = 1

    def own_parameters(self) -> dict[str, Estimated]:
        """The parameters, with the priors of the paper."""
        typical = self.typical_recruits(5)[0]
        by_survey = self.by_survey
        ages = {"young_age": (0, 1, 2)}
        coverage = positive("k_r over k_N", "uniform")
        extra_variance = positive("Beyond the CV", "uniform", 0, 100, start=0.2)
        if not self.data.recruits.cv.any():
            coverage = replace(coverage, prior="fixed", first=1)
            extra_variance = replace(extra_variance, prior="fixed")
        length_sd = (2, 1.2, 1), (0.15, 0.18, 0.1)
        return {
            "initial_numbers": positive(
                "Billions", "normal", (51, 143, 349.6), (30, 20, 5), dims=ages
            ),
            "log_recruits": Estimated(
                "Of billions", "hierarchical", start=np.log(typical), dims=self.by_cohort
            ),
            **self._curve_parameters(typical),
            "log_survey_bias": Estimated(
                "ln k_N", "uniform", -100, 0.7, start=-0.2, dims=by_survey
            ),
            "survey_extra_variance": positive("Beyond the CV", "fixed", 0, dims=by_survey),
            "egg_bias": positive("k_g", "fixed", 1),
            "recruit_coverage": coverage,
            "recruit_extra_variance": extra_variance,
            "asymptotic_length": positive("cm", "normal", 11.05, 1.105),
            "growth_slope": positive("kappa times that", "normal", 29.15, 2.92),
            "age_at_zero": Estimated("t0", "normal", 0.112, 0.1),
            "length_sd": positive(
                "cm. The prior for age 0 is assumed", "normal", *length_sd, dims=ages
            ),
            **self._selectivity_parameters(),
        }

    def _curve_parameters(self, typical: float) -> dict[str, Estimated]:
        form = self.settings.recruitment
        dims = {"curve": (1, 2) if self.period.any() else (1,)}
        variance = positive("Of log recruits", "uniform", 0.16, 10, start=0.6, dims=dims)
        priors = {"recruitment_variance": variance}
        if form == "hockey_stick":
            top = float(np.clip(np.log(typical), 0.1, 7.1))
            priors["log_max_recruits"] = Estimated(
                "Of the hockey stick", "uniform", 0, 7.2, start=top, dims=dims
            )
            priors["hinge_share"] = proportion("Its hinge over K", "uniform", start=0.3, dims=dims)
            return priors
        most, ceiling = (1, 1) if form == "beverton_holt" else (1.5, 100)
        priors["steepness"] = Estimated(
            "Up to 1.5 for a Ricker", "uniform", 0.2, most, 0.6, dims, low=0.2, high=ceiling
        )
        start = min(6 * typical, 9e3)
        priors["capacity"] = positive("K, in kt", "uniform", 0, 1e4, start=start, dims=dims)
        if form == "modified_ricker":
            priors["ricker_power"] = positive("c", "uniform", dims=dims)
        return priors

    def _selectivity_parameters(self) -> dict[str, Estimated]:
        shortest, longest = self.classes[[0, -1]]
        assumed = "cm. The prior is assumed"
        dims = self.by_survey
        priors = {}
        if self.settings.survey_selectivity == "step":
            priors["small_fish_selectivity"] = proportion("Below the step", "uniform", dims=dims)
        else:
            start = (2 * shortest + longest) / 3
            priors["survey_l50"] = Estimated(assumed, "uniform", shortest, longest, start, dims)
            priors["survey_width"] = positive(assumed, "uniform", 0.05, 5, start=0.7, dims=dims)
        dims = {"slope_quarters": ("q1", "q2-4")}
        priors["catch_slope"] = Estimated("psi", "uniform", -10, 0, start=-2, dims=dims)
        dims = {"l50_quarters": ("q1", "q2", "q3-4")}
        priors["catch_l50"] = Estimated("cm", "uniform", 3, 10, dims=dims)
        if self.settings.catch_selectivity == "dome":
            priors["catch_decline"] = Estimated(
                "delta, by class", "normal", (-0.38, -0.75), (0.5, 0.04), dims=_HALVES
            )
        elif self.settings.catch_selectivity == "double_logistic":
            priors["descent_slope"] = Estimated(
                "The prior is assumed", "uniform", 0, 10, start=1, dims=_HALVES
            )
            priors["descent_l50"] = Estimated(assumed, "uniform", shortest, longest, dims=_HALVES)
        return priors

    def lengths(self, p: Values, elapsed: Array) -> tuple[Tensor, Tensor]:
        """Von Bertalanffy's mean length, and its deviation (A.4, A.21)."""
        rate = p["growth_slope"] / p["asymptotic_length"]
        age = self.ages + elapsed[:, None] % 1
        mean = -p["asymptotic_length"] * jnp.expm1(-rate * (age - p["age_at_zero"]))
        return mean[None, None], p["length_sd"][self.ages.clip(0, 2)]

    def catch_selectivity(self, p: Values) -> Tensor:
        """A logistic rise with length, and then a plateau or a fall (A.10)."""

        def by_quarter(name: str) -> Tensor:
            return p[name][np.array(_ELEMENT_BY_QUARTER.get(name, (0, 0, 1, 1))), None]

        form = self.settings.catch_selectivity
        lengths = rising = self.classes
        if form != "double_logistic":
            rising = np.minimum(lengths, np.array(self.settings.dome_from)[:, None])
        shape = jax.nn.sigmoid(-by_quarter("catch_slope") * (rising - by_quarter("catch_l50")))
        if form == "dome":
            width = self.settings.lengths[2]
            shape *= jnp.exp(by_quarter("catch_decline") * (lengths - rising) / width)
        elif form == "double_logistic":
            descent = by_quarter("descent_slope") * (by_quarter("descent_l50") - lengths)
            shape *= jax.nn.sigmoid(descent)
        return shape[None, None]

    def survey_selectivity(self, p: Values) -> Tensor:
        """A step, or a logistic rise with length."""
        if self.settings.survey_selectivity == "step":
            small = self.classes < self.settings.step_length
            return jnp.where(small, p["small_fish_selectivity"][:, None, None], 1)
        half = p["survey_l50"][:, None, None]
        return logistic(self.classes, half, p["survey_width"][:, None, None])

    def biases(self, p: Values) -> tuple[Tensor, Tensor]:
        """The recruit survey has a share of the first survey's bias."""
        bias = jnp.exp(p["log_survey_bias"])[:, None]
        return bias, bias[0] * p["recruit_coverage"]

    def initial(self, p: Values) -> Tensor:
        """Ages 0 to 2 are estimated, and the older ones follow from natural mortality."""
        survival = np.exp(-self.medians["adult"][0])
        older = p["initial_numbers"][2] * np.array([survival, survival**2 / (1 - survival)])
        return jnp.concatenate([p["initial_numbers"], older])[None]

    def supply_before_survey(self, numbers: Tensor, selectivity: Tensor) -> tuple[Tensor, Tensor]:
        """All the selected fish supply that catch."""
        return (numbers * selectivity).sum(axis=-1), numbers[..., 0] * selectivity[..., 0]

    def curve(self, p: Values, state: Values) -> Values:
        """The curves of Table 1. The last one is handed over."""
        form = self.settings.recruitment
        per_recruit = self.per_recruit(state["unscaled_weight"][0, 0])
        power = p.get("ricker_power", jnp.ones_like(p["recruitment_variance"]))
        if form == "hockey_stick":
            a = jnp.exp(p["log_max_recruits"])
            b = p["hinge_share"] * a * per_recruit
        else:
            a, b = from_steepness(form, p["steepness"], p["capacity"], per_recruit, power)
        spawners = state["spawning_biomass"][:, : len(self.cohorts)]
        k = self.period
        return {
            "expected_recruits": on_curve(form, a[k], b[k], power[k], spawners),
            "recruitment_variance": p["recruitment_variance"][None, k],
            "curve": jnp.stack([a[-1], b[-1], power[-1]])[None],
            "effective_spawning_biomass": state["spawning_biomass"],
            "per_recruit": per_recruit,
        }
