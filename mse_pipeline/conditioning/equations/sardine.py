"""The sardine assessment (de Moor et al. 2019, Appendix D; de Moor et al. 2017, Section B)."""

from functools import partial

import numpy as np

from mse_pipeline.conditioning.equations.assessment import correlated, logistic
from mse_pipeline.conditioning.equations.by_length import ByLength
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values
from mse_pipeline.conditioning.equations.pulses import Seasons, aged, moved
from mse_pipeline.conditioning.equations.recruitment import on_curve
from mse_pipeline.conditioning.equations.settings import SardineSettings, within
from operating_models.declaration import Array

_positive = partial(Estimated, low=0)
_share = partial(Estimated, low=0, high=1)
_FASTER = 1.2
_QUARTERS = np.array([0, 1, 1, 0])


class Sardine(ByLength):
    species, robust = "sardine", True
    settings: SardineSettings

    def __init__(self, settings: SardineSettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.edges = np.append(0, self.classes[1:])
        self.acoustic_variance = settings.acoustic_cv**2
        self.annual_length_variance = settings.length_variance == "annual"
        self.two = settings.components == 2
        infected = self.two and settings.prevalence and data.sampled.any()
        self.infection_years = tuple(y for y in years if y >= settings.infection_from and infected)
        self.period_starts = [
            sorted({years[0], *(year for year in changes if year in years)})
            for changes in settings.selectivity_changes
        ]

    def own_parameters(self) -> dict[str, Estimated]:
        area, typical = self.by_area, self.typical_recruits(45)[:, None]
        start, cohorts = np.log(typical), area | self.by_cohort
        recruits = self.data.recruits.cv.any()
        found = {
            "initial_numbers": _positive(
                "Billions",
                "uniform",
                0,
                50,
                start=typical.clip(0.1, 40),
                dims=area | {"young_age": (0, 1)},
            ),
            "log_recruits": Estimated(
                "Of billions. The prior is for free recruitment",
                "uniform",
                -100,
                30,
                start=start,
                dims=cohorts,
            ),
            "growth_rate": _positive("kappa", "uniform", 0, 3, start=1.2, dims=area),
            "length_at_1": _positive("cm", "uniform", 5, 25, start=14, dims=area),
            "growth_to_3": _positive("cm, from age 1", "uniform", 5, 25, start=6, dims=area),
            "timing_noise": Estimated("eta of D8, in years", "normal", 0, 0.2, dims=self.by_cohort),
            "timing_correlation": Estimated("Serial", "uniform", -1, 1, low=-1, high=1),
            "length_sd": _positive(
                "cm", "uniform", 0, 3, start=(2, 1.5, 1.5), dims={"sd_age": (0, 1, 2)}
            ),
            **self._selectivity_parameters(),
            "log_acoustic_bias": Estimated("ln k_ac", "normal", -0.310, 0.094),
            "survey_extra_variance": _positive(
                "Beyond the CV", "uniform", 0, 10, start=0.2, dims=area
            ),
            "recruit_coverage": _positive("k_cov", "uniform" if recruits else "fixed", 0.3, 1),
            "recruit_extra_variance": _positive(
                "Beyond the CV", "uniform" if recruits else "fixed", 0, 10, start=0.2, dims=area
            ),
        }
        if self.settings.recruitment == "hockey_stick":
            found |= {
                "log_recruits": Estimated("Of billions", "hierarchical", start=start, dims=cohorts),
                "log_max_recruits": Estimated(
                    "Of the hockey stick",
                    "uniform",
                    0,
                    5.5,
                    start=start[:, 0].clip(0.1, 5.4),
                    dims=area,
                ),
                "hinge_share": _share("Its hinge over K, but for the south", "uniform", start=0.05),
                "recruitment_variance": _positive(
                    "Of log recruits", "uniform", 0.16, 10, start=1, dims=area
                ),
            }
        if self.two:
            found |= {
                "south_coverage": _positive("k_covS", "uniform"),
                "movement": _share(
                    "Of age 1", "beta", 1.05, 1.05, start=0.3, dims={"year": tuple(self.years)}
                ),
                "older_movement": _share("phi", "uniform"),
            }
        if self.infection_years:
            found["infection"] = _share(
                "Of the uninfected west",
                "uniform",
                start=0.3,
                dims={"infection_year": self.infection_years},
            )
        return found

    def _selectivity_parameters(self) -> dict[str, Estimated]:
        west, south = (
            {f"{name}period": tuple(starts), "quarters": ("q1,4", "q2,3")}
            for name, starts in zip(("", "south_"), self.period_starts, strict=True)
        )
        found = {
            "survey_l50": Estimated("cm", "uniform", 2.5, 20, start=8, dims=self.by_area),
            "survey_width": _positive("cm", "uniform", 0.05, 50, start=1.5, dims=self.by_area),
            "small_fish_height": _positive("chi of D14", "uniform", start=0.2, dims=west),
            "small_fish_length": Estimated("cm", "normal", 10, 1, dims={"year": tuple(self.years)}),
            "small_fish_variance": _positive("cm^2", "uniform", 0.2, 15, start=2),
            "catch_l50": Estimated("cm", "uniform", 10, 25, start=16, dims=west),
            "catch_width": _positive("cm", "uniform", 0, 10, start=1.5),
        }
        if self.two:
            found["south_catch_l50"] = Estimated("cm", "uniform", 10, 25, start=16, dims=south)
        return found

    def lengths(self, p: Values, elapsed: Array) -> tuple[Tensor, Tensor]:
        """D7, D8 and D16, with the curve written from its lengths at ages 1 and 3."""
        part = elapsed[:, None] % 1
        cohort = np.arange(len(self.years))[:, None, None] - self.ages - (elapsed[:, None] < 1)
        late = jnp.pad(
            correlated(p["timing_noise"], p["timing_correlation"]),
            (self.oldest + 1, len(self.years) - len(self.cohorts)),
        )
        late, age = late[cohort + self.oldest + 1], self.ages + part
        rate, first, gain = (
            p[name][:, None, None, None] for name in ("growth_rate", "length_at_1", "growth_to_3")
        )
        to_come = -gain / jnp.expm1(-2 * rate)
        hinge = self.settings.fast_growth_until or 0
        still_to_come = to_come * jnp.exp(-rate * (np.maximum(age, hinge) - late - 1))
        younger = jnp.expm1(_FASTER * rate * np.maximum(hinge - age, 0)) / _FASTER
        sd, older = (p["length_sd"][(self.ages + k).clip(0, 2)] for k in (0, 1))
        return first + to_come - still_to_come * (1 + younger), sd + part * (older - sd)

    def logistic_selectivity(self, p: Values) -> Tensor:
        """F4, by area and age: the last year's, with no hump, as a mean of the four quarters."""
        at_length = self.catch_selectivity({**p, "small_fish_height": 0 * p["small_fish_height"]})
        at_length *= within(self.classes, self.settings.catch_lengths.range)
        keys = self.keys(p, np.arange(1, 8, 2) / 8)
        return (keys[:, -1] * at_length[:, -1, :, None]).sum(axis=-1).mean(axis=1)

    def state(self, p: Values, data: Observations) -> Values:
        return super().state(p, data) | {"logistic_selectivity": self.logistic_selectivity(p)}

    def catch_selectivity(self, p: Values) -> Tensor:
        """D14."""
        flat = self.settings.selectivity_flat_from + self.settings.lengths[2] / 2
        lengths = np.minimum(self.middles, flat)
        west, south = (
            np.searchsorted(each, self.years, "right") - 1 for each in self.period_starts
        )
        hump = jnp.exp(
            -((lengths - p["small_fish_length"][:, None, None]) ** 2) / p["small_fish_variance"]
        )
        areas = [
            logistic(lengths, p["catch_l50"][..., None], p["catch_width"])[west]
            + p["small_fish_height"][west, :, None] * hump
        ]
        if self.two:
            areas.append(
                logistic(lengths, p["south_catch_l50"][..., None], p["catch_width"])[south]
            )
        by_half = jnp.stack(areas)
        return jnp.stack([by_half[:, :, half] for half in _QUARTERS], axis=2)

    def survey_selectivity(self, p: Values) -> Tensor:
        return logistic(
            self.middles, p["survey_l50"][None, :, None], p["survey_width"][None, :, None]
        )

    def biases(self, p: Values) -> tuple[Tensor, Tensor]:
        """D23-D25."""
        bias = jnp.full(self.settings.components, jnp.exp(p["log_acoustic_bias"]))
        coverage = jnp.array([1, p["south_coverage"]]) if self.two else 1
        return bias[None], bias * p["recruit_coverage"] * coverage

    def initial(self, p: Values) -> Tensor:
        return jnp.pad(p["initial_numbers"], ((0, 0), (0, self.oldest - 1)))

    def supply_before_survey(self, numbers: Tensor, selectivity: Tensor) -> tuple[Tensor, Tensor]:
        return numbers[..., 0], numbers[..., 0]

    def movement(self, p: Values) -> Tensor | None:
        if not self.two:
            return None
        return p["movement"][:, None] * jnp.where(self.ages < 2, 1, p["older_movement"])

    def more(self, p: Values, seasons: Seasons, key: Tensor) -> Values:
        """Prevalence at length (D2, D28). Infected fish die and move as the others do."""
        if not self.infection_years:
            return {}
        recent = slice(-len(self.infection_years), None)

        def season(share: Tensor, given: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
            left, older, closing, infection, moving = given
            carried = aged(share * left) / (aged(left) + 1e-100) * older
            infected = moved(carried.at[0].add(infection * (older[0] - carried[0])), moving)
            return infected / (closing + 1e-100), infected

        history = (
            each[:, recent].swapaxes(0, 1)
            for each in (seasons.left[:, :, 3], seasons.aged, seasons.closing)
        )
        rates = p["infection"], self.movement(p)[recent]  # type: ignore[index]
        infected = jax.lax.scan(season, jnp.zeros((2, len(self.ages))), (*history, *rates))[
            1
        ].swapaxes(0, 1)
        part, whole = (
            (n[..., None] * key[:, recent]).sum(axis=2)
            for n in (infected, seasons.closing[:, recent])
        )
        return {"fitted_prevalence": 1e-9 + (1 - 2e-9) * part / (whole + 1e-12)}

    def curve(self, p: Values, state: Values) -> Values:
        """D12, then S20 and S21."""
        spawners = state["spawning_biomass"]
        if self.two:
            spawners = moved(spawners[::-1], self.settings.south_spawners_to_west)[::-1]
        found = {"effective_spawning_biomass": spawners}
        if self.settings.recruitment == "free":
            return found
        a, variance = jnp.exp(p["log_max_recruits"]), p["recruitment_variance"]
        capacity = (
            a * jnp.exp(-variance / 2) * self.per_recruit(state["unscaled_weight"].mean(axis=1))
        )
        b = capacity * jnp.array([p["hinge_share"], 0.001])[: len(a)]
        return found | {
            "expected_recruits": on_curve(
                "hockey_stick", a[:, None], b[:, None], 1, spawners[:, : len(self.cohorts)]
            ),
            "recruitment_variance": jnp.broadcast_to(variance[:, None], state["recruits"].shape),
            "curve": jnp.stack([a, b, jnp.ones_like(a)], axis=1),
        }
