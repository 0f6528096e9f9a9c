"""The F that a run itself reports, which is seldom on the scale of our `fishing_mortality`."""

import re

import numpy as np
import pandas as pd

from mse_pipeline.importing.description import SourceF
from mse_pipeline.importing.formats.stock_synthesis.run import SynthesisRun

_MEASURES = {
    r"Exploit\(bio\)": "an exploitation rate, the catch over the summary biomass",
    r"Exploit\(num\)": "an exploitation rate, the fish killed over the summary numbers",
    r"sum\(full_Fs\)": "the sum of the fleets' fully selected Fs",
    r"for_ages_unweighted\D*(\d+)\D+(\d+)": "the mean of ages {}-{}, with all groups' fish pooled",
    r"for_ages\D*(\d+)\D+(\d+)": "the mean of ages {}-{}, weighted by numbers",
}
_AT_MSY = "annF_MSY", "Fstd_MSY"
_DIVISORS = {
    "msy": _AT_MSY,
    "spr": ("annF_SPR", "Fstd_SPRtgt", "Fstd_SPR"),
    "b": ("annF_Btgt", "Fstd_Btgt", "annF_F01", "Fstd_F01"),
}
"""By a word in the divisor of a relative F, the labels that it has had."""


def source_f(run: SynthesisRun) -> SourceF | None:
    """The run's F in the fitted years. One that it reports as a ratio is multiplied out."""
    report = run.report
    basis = report.f_basis
    values = {label: reported.value for label, reported in report.derived.items()}

    def first_of(labels: tuple[str, ...]) -> float:
        return next((values[label] for label in labels if label in values), np.nan)

    by_year = pd.Series({year: values.get(f"F_{year}", np.nan) for year in run.fitted})
    if "log" in basis.lower():
        by_year = by_year.map(np.exp)
    ratio = re.search(r"\(F\)/\((.*?)\)", basis)
    if ratio:
        labels = (labels for word, labels in _DIVISORS.items() if word in ratio[1].lower())
        by_year *= first_of(next(labels, ()))
    if not (by_year > 0).any():
        return None
    measure = f"what it calls {basis}"
    for pattern, words in reversed(_MEASURES.items()):
        match = re.search(pattern, basis)
        if match:
            measure = words.format(*match.groups())
    if "multi" in basis.lower():
        measure += ", averaged over several years"
    return SourceF(measure, by_year.dropna(), first_of(_AT_MSY))
