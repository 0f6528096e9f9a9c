"""An assessment's data as arrays. Axes are named in the order survey, area, year, quarter, last."""

from typing import NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations.settings import AssessmentSettings, LengthSettings
from operating_models.declaration import Array

_BEFORE_FRANCIS = 0.1


class Index(NamedTuple):
    """Estimates of abundance. The CV is zero where there is none."""

    estimate: Array
    cv: Array


class BiologyTable(NamedTuple):
    """By year and age, for an assessment that is given it."""

    weight: Array
    catch_weight: Array
    maturity: Array
    mortality: Array


class Observations(NamedTuple):
    catch: Array
    """Billions or kilotonnes, by area, year and quarter."""
    bycatch: Array
    """The same, then by ages 0 and 1."""
    biomass: Index
    """Kilotonnes or billions, by survey, area and year."""
    eggs: Index
    recruits: Index
    timing: Array
    """Months from the middle of the season to the recruit survey, by area and year."""
    catch_before: Array
    """Billions caught in that time."""
    condition: Array
    """The factor on weights, by area and year."""
    survey_lengths: Array
    """Shares by survey, area, year and group of classes; all zero where there is no sample."""
    catch_lengths: Array
    sampled: Array
    """Fish tested for the parasite, by area, year and class."""
    infected: Array
    survey_ages: Array
    """Shares by survey, area, year and age."""
    catch_ages: Array
    biology: BiologyTable
    # A refit changes these and the data above, so it needs nothing compiled anew.
    weights: Array
    """Of each set of samples, in the order of `Settings.sample_weights`."""
    current: Array
    """1 for each year that is fitted, and 0 for those that a retrospective fit leaves off."""
    bias_prior: Array
    """1, or 0 to leave out the priors on the surveys' biases."""

    @classmethod
    def none(cls, settings: AssessmentSettings, years: range) -> "Observations":
        surveys, shape = len(settings.surveys), (len(settings.areas), len(years))
        ages, weights = settings.oldest + 1, settings.sample_weights.values()
        classes = surveyed = caught = 0
        if isinstance(settings, LengthSettings):
            classes = len(settings.classes)
            surveyed = len(settings.survey_lengths.lengths(settings.classes))
            caught = len(settings.catch_lengths.lengths(settings.classes))
        return cls(
            catch=np.zeros((*shape, 4)),
            bycatch=np.zeros((*shape, 4, 2)),
            biomass=Index(np.ones((surveys, *shape)), np.zeros((surveys, *shape))),
            eggs=Index(np.ones(shape), np.zeros(shape)),
            recruits=Index(np.ones(shape), np.zeros(shape)),
            timing=np.ones(shape),
            catch_before=np.zeros(shape),
            condition=np.ones(shape),
            survey_lengths=np.zeros((surveys, *shape, surveyed)),
            catch_lengths=np.zeros((*shape, 4, caught)),
            sampled=np.zeros((*shape, classes)),
            infected=np.zeros((*shape, classes)),
            survey_ages=np.zeros((surveys, *shape, ages)),
            catch_ages=np.zeros((*shape, ages)),
            biology=BiologyTable(*np.zeros((4, len(years), ages))),
            weights=np.array([_BEFORE_FRANCIS if each == "francis" else each for each in weights]),
            current=np.ones(len(years)),
            bias_prior=np.ones(()),
        )

    @property
    def points(self) -> int:
        """Data points, as AICc counts them."""
        indices = sum(
            np.count_nonzero(each.cv) for each in (self.biomass, self.eggs, self.recruits)
        )
        lengths = (self.survey_lengths, self.catch_lengths, self.survey_ages, self.catch_ages)
        cells = sum(np.count_nonzero(each.any(axis=-1)) * each.shape[-1] for each in lengths)
        return int(indices + cells + np.count_nonzero(self.sampled))

    def until(self, last: int) -> "Observations":
        """Without all that comes after the year of this index."""
        kept = np.arange(len(self.current)) <= last
        by_year = {
            name: getattr(self, name) * kept.reshape(-1, *[1] * after)
            for after, names in enumerate(_AXES_AFTER_YEAR)
            for name in names
        }
        for name in ("biomass", "eggs", "recruits"):
            by_year[name] = Index((index := getattr(self, name)).estimate, index.cv * kept)
        return self._replace(**by_year)

    def without(self, series: str, place: tuple[int, ...]) -> "Observations":
        """Without one survey: its estimate in the `Index` of that name, and its samples."""
        index = getattr(self, series)
        names = ("survey_lengths", "survey_ages") if series == "biomass" else ()
        cv, *samples = (each.copy() for each in (index.cv, *(getattr(self, n) for n in names)))
        for each in (cv, *samples):
            each[place] = 0
        changed = {series: Index(index.estimate, cv), **dict(zip(names, samples, strict=True))}
        if series == "biomass" and place[0] == 0:  # the first survey gives its year's weights
            changed["condition"] = condition = self.condition.copy()
            condition[place[1:]] = np.delete(condition[place[1]], place[2]).mean()
        return self._replace(**changed)


_AXES_AFTER_YEAR = (
    ("current", "catch_before"),
    ("catch", "survey_lengths", "survey_ages", "catch_ages", "sampled", "infected"),
    ("bycatch", "catch_lengths"),
)
