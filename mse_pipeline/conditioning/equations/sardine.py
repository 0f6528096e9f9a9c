"""The sardine assessment (de Moor et al. 2019, Appendix D; de Moor et al. 2017, Section B)."""

import numpy as np

from mse_pipeline.conditioning.equations.assessment import correlated, logistic, on_curve
from mse_pipeline.conditioning.equations.by_length import MID_QUARTERS, ByLength
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values, positive, proportion
from mse_pipeline.conditioning.equations.pulses import Seasons, aged, moved
from mse_pipeline.conditioning.equations.settings import SardineSettings, within
from operating_models.declaration import Array

_FASTER = 1.2
"""The factor on the growth rate below `fast_growth_until`."""
_HALF_OF_QUARTER = (0, 1, 1, 0)


class Sardine(ByLength):
    """Sardine of ages 0 to 5+, as one stock or as a west and a south component."""

    species = "sardine"
    robust = True
    settings: SardineSettings

    def __init__(self, settings: SardineSettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.edges = np.append(0, self.classes[1:])
        self.acoustic_variance = settings.acoustic_cv**2
        self.annual_length_variance = settings.length_variance == "annual"
        self.has_south = settings.components == 2
        infected = self.has_south and settings.prevalence and data.sampled.any()
        self.infection_years = tuple(y for y in years if y >= settings.infection_from and infected)
        self.period_starts = [
            sorted({years[0], *(year for year in changes if year in years)})
            for changes in settings.selectivity_changes
        ]

    def own_parameters(self) -> dict[str, Estimated]:
        """The parameters, with the priors of the papers."""
        area = self.by_area
        cohorts = {**area, **self.by_cohort}
        young = {**area, "young_age": (0, 1)}
        typical = self.typical_recruits(45)[:, None]
        start = np.log(typical)
        if_free = "Of billions. The prior is for free recruitment"
        recruits = self.data.recruits.cv.any()
        priors = {
            "initial_numbers": positive(
                "Billions", "uniform", 0, 50, start=typical.clip(0.1, 40), dims=young
            ),
            "log_recruits": Estimated(if_free, "uniform", -100, 30, start=start, dims=cohorts),
            "growth_rate": positive("kappa", "uniform", 0, 3, start=1.2, dims=area),
            "length_at_1": positive("cm", "uniform", 5, 25, start=14, dims=area),
            "growth_to_3": positive("cm, from age 1", "uniform", 5, 25, start=6, dims=area),
            "timing_noise": Estimated("eta of D8, in years", "normal", 0, 0.2, dims=self.by_cohort),
            "timing_correlation": Estimated("Serial", "uniform", -1, 1, low=-1, high=1),
            "length_sd": positive(
                "cm", "uniform", 0, 3, start=(2, 1.5, 1.5), dims={"sd_age": (0, 1, 2)}
            ),
            **self._selectivity_parameters(),
            "log_acoustic_bias": Estimated("ln k_ac", "normal", -0.310, 0.094),
            "survey_extra_variance": positive(
                "Beyond the CV", "uniform", 0, 10, start=0.2, dims=area
            ),
            "recruit_coverage": positive("k_cov", "uniform" if recruits else "fixed", 0.3, 1),
            "recruit_extra_variance": positive(
                "Beyond the CV", "uniform" if recruits else "fixed", 0, 10, start=0.2, dims=area
            ),
        }
        if self.settings.recruitment == "hockey_stick":
            top = start[:, 0].clip(0.1, 5.4)
            priors |= {
                "log_recruits": Estimated("Of billions", "hierarchical", start=start, dims=cohorts),
                "log_max_recruits": Estimated("Of the hockey stick", "uniform", 0, 5.5, top, area),
                "hinge_share": proportion(
                    "Its hinge over K, but for the south", "uniform", start=0.05
                ),
                "recruitment_variance": positive(
                    "Of log recruits", "uniform", 0.16, 10, start=1, dims=area
                ),
            }
        if self.has_south:
            priors |= {
                "south_coverage": positive("k_covS", "uniform"),
                "movement": proportion(
                    "Of age 1", "beta", 1.05, 1.05, start=0.3, dims={"year": tuple(self.years)}
                ),
                "older_movement": proportion("phi", "uniform"),
            }
        if self.infection_years:
            dims = {"infection_year": self.infection_years}
            priors["infection"] = proportion(
                "Of the uninfected west", "uniform", start=0.3, dims=dims
            )
        return priors

    def _selectivity_parameters(self) -> dict[str, Estimated]:
        quarters = {"quarters": ("q1,4", "q2,3")}
        west = {"period": tuple(self.period_starts[0]), **quarters}
        south = {"south_period": tuple(self.period_starts[1]), **quarters}
        priors = {
            "survey_l50": Estimated("cm", "uniform", 2.5, 20, start=8, dims=self.by_area),
            "survey_width": positive("cm", "uniform", 0.05, 50, start=1.5, dims=self.by_area),
            "small_fish_height": positive("chi of D14", "uniform", start=0.2, dims=west),
            "small_fish_length": Estimated("cm", "normal", 10, 1, dims={"year": tuple(self.years)}),
            "small_fish_variance": positive("cm^2", "uniform", 0.2, 15, start=2),
            "catch_l50": Estimated("cm", "uniform", 10, 25, start=16, dims=west),
            "catch_width": positive("cm", "uniform", 0, 10, start=1.5),
        }
        if self.has_south:
            priors["south_catch_l50"] = Estimated("cm", "uniform", 10, 25, start=16, dims=south)
        return priors

    def lengths(self, p: Values, elapsed: Array) -> tuple[Tensor, Tensor]:
        """Mean length, from the lengths at ages 1 and 3, and its deviation (D7, D8, D16)."""
        part = elapsed[:, None] % 1
        cohort = np.arange(len(self.years))[:, None, None] - self.ages - (elapsed[:, None] < 1)
        timing = correlated(p["timing_noise"], p["timing_correlation"])
        padding = self.oldest + 1, len(self.years) - len(self.cohorts)
        late = jnp.pad(timing, padding)[cohort + self.oldest + 1]
        age = self.ages + part
        rate = p["growth_rate"][:, None, None, None]
        first = p["length_at_1"][:, None, None, None]
        gain = p["growth_to_3"][:, None, None, None]
        to_come = -gain / jnp.expm1(-2 * rate)
        hinge = self.settings.fast_growth_until or 0
        still_to_come = to_come * jnp.exp(-rate * (np.maximum(age, hinge) - late - 1))
        younger = jnp.expm1(_FASTER * rate * np.maximum(hinge - age, 0)) / _FASTER
        sd, older = (p["length_sd"][(self.ages + k).clip(0, 2)] for k in (0, 1))
        return first + to_come - still_to_come * (1 + younger), sd + part * (older - sd)

    def logistic_selectivity(self, p: Values) -> Tensor:
        """The last year's mean selectivity by area and age, without the hump (F4)."""
        at_length = self.catch_selectivity({**p, "small_fish_height": 0 * p["small_fish_height"]})
        at_length *= within(self.classes, self.settings.catch_lengths.range)
        keys = self.keys(p, MID_QUARTERS)
        return (keys[:, -1] * at_length[:, -1, :, None]).sum(axis=-1).mean(axis=1)

    def state(self, p: Values, data: Observations) -> Values:
        """The shared state, and the selectivity that `sardine_projection` takes."""
        return super().state(p, data) | {"logistic_selectivity": self.logistic_selectivity(p)}

    def catch_selectivity(self, p: Values) -> Tensor:
        """A logistic rise with length, and in the west a hump of small fish (D14)."""
        flat = self.settings.selectivity_flat_from + self.settings.lengths[2] / 2
        lengths = np.minimum(self.middles, flat)
        west, south = (np.searchsorted(s, self.years, "right") - 1 for s in self.period_starts)
        from_hump = lengths - p["small_fish_length"][:, None, None]
        hump = jnp.exp(-(from_hump**2) / p["small_fish_variance"])
        rising = logistic(lengths, p["catch_l50"][..., None], p["catch_width"])[west]
        areas = [rising + p["small_fish_height"][west, :, None] * hump]
        if self.has_south:
            rising = logistic(lengths, p["south_catch_l50"][..., None], p["catch_width"])[south]
            areas.append(rising)
        by_half = jnp.stack(areas)
        return jnp.stack([by_half[:, :, half] for half in _HALF_OF_QUARTER], axis=2)

    def survey_selectivity(self, p: Values) -> Tensor:
        """A logistic rise with length."""
        half = p["survey_l50"][None, :, None]
        return logistic(self.middles, half, p["survey_width"][None, :, None])

    def biases(self, p: Values) -> tuple[Tensor, Tensor]:
        """One acoustic bias, of which the recruit survey has a share (D23-D25)."""
        bias = jnp.full(self.settings.components, jnp.exp(p["log_acoustic_bias"]))
        coverage = jnp.array([1, p["south_coverage"]]) if self.has_south else 1
        return bias[None], bias * p["recruit_coverage"] * coverage

    def initial(self, p: Values) -> Tensor:
        """Only ages 0 and 1 are present at the start."""
        return jnp.pad(p["initial_numbers"], ((0, 0), (0, self.oldest - 1)))

    def supply_before_survey(self, numbers: Tensor, selectivity: Tensor) -> tuple[Tensor, Tensor]:
        """Only age 0 supplies that catch."""
        return numbers[..., 0], numbers[..., 0]

    def movement(self, p: Values) -> Tensor | None:
        """Older fish move at a fraction of the rate of age 1."""
        if not self.has_south:
            return None
        return p["movement"][:, None] * jnp.where(self.ages < 2, 1, p["older_movement"])

    def extra_state(self, p: Values, seasons: Seasons, key: Tensor) -> Values:
        """Prevalence at length (D2, D28). Infected fish die and move as the others do."""
        if not self.infection_years:
            return {}
        recent = slice(-len(self.infection_years), None)

        def season(share: Tensor, given: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
            left, older, closing, infection, moving = given
            carried = aged(share * left) / (aged(left) + 1e-100) * older
            infected = moved(carried.at[0].add(infection * (older[0] - carried[0])), moving)
            return infected / (closing + 1e-100), infected

        stock = seasons.left[:, :, 3], seasons.aged, seasons.closing
        rates = p["infection"], self.movement(p)[recent]  # type: ignore[index]
        none = jnp.zeros((2, len(self.ages)))
        by_year = [numbers[:, recent].swapaxes(0, 1) for numbers in stock]
        infected = jax.lax.scan(season, none, (*by_year, *rates))[1].swapaxes(0, 1)
        closing = seasons.closing[:, recent]
        part = (infected[..., None] * key[:, recent]).sum(axis=2)
        whole = (closing[..., None] * key[:, recent]).sum(axis=2)
        return {"fitted_prevalence": 1e-9 + (1 - 2e-9) * part / (whole + 1e-12)}

    def curve(self, p: Values, state: Values) -> Values:
        """The effective spawners (D12), and any hockey stick (S20, S21)."""
        spawners = state["spawning_biomass"]
        if self.has_south:
            spawners = moved(spawners[::-1], self.settings.south_spawners_to_west)[::-1]
        effective = {"effective_spawning_biomass": spawners}
        if self.settings.recruitment == "free":
            return effective
        a = jnp.exp(p["log_max_recruits"])
        variance = p["recruitment_variance"]
        median = a * jnp.exp(-variance / 2)
        capacity = median * self.per_recruit(state["unscaled_weight"].mean(axis=1))
        b = capacity * jnp.array([p["hinge_share"], 0.001])[: len(a)]
        cohorts = len(self.cohorts)
        expected = on_curve("hockey_stick", a[:, None], b[:, None], 1, spawners[:, :cohorts])
        return effective | {
            "expected_recruits": expected,
            "recruitment_variance": jnp.broadcast_to(variance[:, None], state["recruits"].shape),
            "curve": jnp.stack([a, b, jnp.ones_like(a)], axis=1),
        }
