"""An assessment's data as arrays. Axes are named in the order survey, area, year, quarter, last."""

from typing import NamedTuple

import numpy as np

from operating_models.conditioning.settings import Settings
from operating_models.declaration import Array


class Index(NamedTuple):
    """Estimates of abundance. The CV is zero where there is none."""

    estimate: Array
    cv: Array


class Observations(NamedTuple):
    catch: Array
    """Billions, by area, year and quarter."""
    bycatch: Array
    """The same, then by ages 0 and 1."""
    biomass: Index
    """Kilotonnes, by survey, area and year."""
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

    @classmethod
    def none(cls, settings: Settings, years: range) -> "Observations":
        surveys, shape, classes = (
            len(settings.surveys),
            (len(settings.areas), len(years)),
            settings.classes,
        )
        return cls(
            catch=np.zeros((*shape, 4)),
            bycatch=np.zeros((*shape, 4, 2)),
            biomass=Index(np.ones((surveys, *shape)), np.zeros((surveys, *shape))),
            eggs=Index(np.ones(shape), np.zeros(shape)),
            recruits=Index(np.ones(shape), np.zeros(shape)),
            timing=np.ones(shape),
            catch_before=np.zeros(shape),
            condition=np.ones(shape),
            survey_lengths=np.zeros(
                (surveys, *shape, len(settings.survey_lengths.lengths(classes)))
            ),
            catch_lengths=np.zeros((*shape, 4, len(settings.catch_lengths.lengths(classes)))),
            sampled=np.zeros((*shape, len(classes))),
            infected=np.zeros((*shape, len(classes))),
        )

    @property
    def points(self) -> int:
        """Data points, as AICc counts them."""
        indices = sum(
            np.count_nonzero(each.cv) for each in (self.biomass, self.eggs, self.recruits)
        )
        lengths = (self.survey_lengths, self.catch_lengths)
        cells = sum(np.count_nonzero(each.any(axis=-1)) * each.shape[-1] for each in lengths)
        return int(indices + cells + np.count_nonzero(self.sampled))
