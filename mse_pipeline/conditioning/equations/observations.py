"""An assessment's data as arrays. Axes come in the order survey, area, year, quarter, class."""

import copy
from typing import NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations.settings import AssessmentSettings, LengthSettings
from operating_models.declaration import Array

_BEFORE_FRANCIS = 0.1
"""The weight from which the search for Francis's weight starts."""
_AXES_AFTER_YEAR = {
    0: ("current", "catch_before"),
    1: ("catch", "survey_lengths", "survey_ages", "catch_ages", "sampled", "infected"),
    2: ("bycatch", "catch_lengths"),
}


class Index(NamedTuple):
    """Estimates of abundance. The CV is zero where there is none."""

    estimate: Array
    cv: Array


class BiologyTable(NamedTuple):
    """Weights, maturity and natural mortality by year and age, for the general assessment."""

    weight: Array
    catch_weight: Array
    maturity: Array
    mortality: Array


class Observations(NamedTuple):
    """Everything that an assessment is fitted to."""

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
        """Arrays of the right shapes with no data in them, for a reader to fill."""
        surveys = len(settings.surveys)
        shape = len(settings.areas), len(years)
        ages = settings.oldest + 1
        weights = settings.sample_weights.values()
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
            weights=np.array([_BEFORE_FRANCIS if w == "francis" else w for w in weights]),
            current=np.ones(len(years)),
            bias_prior=np.ones(()),
        )

    @property
    def indices(self) -> tuple[Index, Index, Index]:
        """All the estimates of abundance."""
        return self.biomass, self.eggs, self.recruits

    @property
    def points(self) -> int:
        """The number of data points, as AICc counts them."""
        estimates = sum(np.count_nonzero(index.cv) for index in self.indices)
        samples = (self.survey_lengths, self.catch_lengths, self.survey_ages, self.catch_ages)
        cells = sum(np.count_nonzero(shares.any(axis=-1)) * shares.shape[-1] for shares in samples)
        return int(estimates + cells + np.count_nonzero(self.sampled))

    def until(self, last: int) -> "Observations":
        """The data without all that comes after the year of this index."""
        kept = np.arange(len(self.current)) <= last
        changed = {}
        for axes, names in _AXES_AFTER_YEAR.items():
            for name in names:
                changed[name] = getattr(self, name) * kept.reshape(-1, *[1] * axes)
        for name in ("biomass", "eggs", "recruits"):
            index = getattr(self, name)
            changed[name] = Index(index.estimate, index.cv * kept)
        return self._replace(**changed)

    def without(self, series: str, place: tuple[int, ...]) -> "Observations":
        """The data without one survey: its estimate in the `Index` `series`, and its samples."""
        data = copy.deepcopy(self)
        getattr(data, series).cv[place] = 0
        if series == "biomass":
            data.survey_lengths[place] = 0
            data.survey_ages[place] = 0
            survey, area, year = place
            if survey == 0:  # the first survey gives its year's weights
                data.condition[area, year] = np.delete(data.condition[area], year).mean()
        return data
