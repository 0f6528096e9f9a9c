"""How a table of summaries differs from one of draws, whatever its format."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mse_pipeline.errors import abridged
from mse_pipeline.inputs.tables.numbers import is_number, is_word

_PERCENT = r"(hdi|eti|hpd|ci|[lu]|lower|upper)?[ ._-]*[\d.]+ ?%( ?ci)?|x[\d.]+\."
_CENTRE = r"(post(erior)?[ ._]*)?(mean|median|mode)|average|avg|est|estimate|mle"
_SPREAD = (
    r"s\.?[de]|std|st(d|andard)?[. _]*(dev(iation)?|err(or)?)|var(iance)?|cv|mad"
    r"|min(imum)?|max(imum)?"
)
_DIAGNOSTIC = (
    r"r[ ._-]?hat|psrf|n[ ._]?eff|ss?eff|((bulk|tail)[ ._])?ess([ ._](bulk|tail))?|se[ ._]mean"
    r"|mcse([ ._]\w+)?|mc[ ._]?err(or)?|(naive|time.series)[ .]se"
)
# Parameters have these names too: q1 is a catchability.
_BOUND = (
    r"(q|p|val)[\d.]+(pc)?|[\d.]+|\.?(lower|upper|lo|hi|low|high|lwr|upr|[lu]c[li])[\d._]*"
    r"|(conf|ci)[ ._](low|high|lower|upper)|value|n|count|(1st|3rd)[ .]qu"
)
_OF_ROWS = re.compile(r"(?i)\.?(param(eter)?s?|pars?|variable|term|node|stat(istic)?)")
_OF_QUANTILES = re.compile(r"(?i)(quantile|percentile)s?")
_INDEX = re.compile(r"(?i)|year|age|index|x|unnamed: ?0|\.\.\.1|__index_level_\d__")
_COUNTER = re.compile(r"(?i)\.?(chain|iter(ation)?|draw)|\w+__")

STATISTIC = re.compile(rf"(?i)({_CENTRE}|{_SPREAD}|total|sum|[\d.]+ ?%)[.:]?")
"""The label of a row that summarises others."""

Named = Sequence[tuple[str, Any]]


def why_summary(columns: Named) -> str | None:
    """What shows that a table does not have a row for each draw, if anything does."""
    words = [(title, cells) for title, cells in columns if _has_words(cells)]
    for title, cells in words:
        if _OF_ROWS.fullmatch(title) and not any(map(is_number, cells)):
            return f"its column {title} names what each row is of"
        counts = Counter(cell for cell in cells if isinstance(cell, str))
        rows = [label for label, n in counts.items() if n == 1 and STATISTIC.fullmatch(label)]
        if len(rows) > 1:
            return f"it has the rows {abridged(rows)}"
    levels = [title for title, cells in columns if _are_quantiles(title, cells)]
    if levels:
        return f"its column {levels[0] or 1} gives a quantile for each row"
    worded = {title for title, _ in words}
    values = [
        (title, cells)
        for title, cells in columns
        if not (title in worded or _INDEX.fullmatch(title) or _COUNTER.fullmatch(title))
    ]
    titles = [title for title, _ in values]
    counted = any(_COUNTER.fullmatch(t) and not _INDEX.fullmatch(t) for t, _ in columns)
    labelled = any(not title or len(set(cells)) == len(cells) for title, cells in words)
    statistics = _statistics(titles, labelled, counted)
    if statistics:
        return f"it has the columns {abridged(statistics)}"
    if _is_covariance([cells for _, cells in values], labelled):
        return "it is a matrix of covariances or correlations"
    return None


def _has_words(cells: Any) -> bool:
    """Whether a column has words at its top or its foot, where the rows of a summary are."""
    ends = () if isinstance(cells, np.ndarray) else (*cells[:3], *cells[-3:])
    return any(map(is_word, ends))


def _statistics(titles: list[str], labelled: bool, counted: bool) -> list[str]:
    """The titles that show a summary. `mean` and `sd` alone do not, as they may be parameters."""

    def named(*patterns: str) -> list[str]:
        return [t for t in titles if re.fullmatch(rf"(?i)({'|'.join(patterns)})\.?", t)]

    sure = named(_PERCENT, _DIAGNOSTIC)
    usual = named(_CENTRE, _SPREAD)
    every = named(_PERCENT, _DIAGNOSTIC, _CENTRE, _SPREAD, _BOUND)
    ends = named("lower|upper|lwr|upr")
    alone = len(every) == len(titles)
    if (
        (sure and len(sure + usual) > 1)
        or (labelled and ((named(_CENTRE) and len(every) > 1) or (alone and sure + usual + ends)))
        or (alone and named(_CENTRE) and len(every) > 1 and not counted)
    ):
        return every
    return []


def _are_quantiles(title: str, cells: Any) -> bool:
    if not (_OF_QUANTILES.fullmatch(title) or title in ("", "__index_level_0__")):
        return False
    try:
        levels = np.asarray(cells, float)
    except ValueError:
        return bool(_OF_QUANTILES.fullmatch(title))
    within = ((levels >= 0) & (levels <= 1)).all() and not np.isin(levels, (0, 1)).all()
    rising = len(levels) > 1 and (levels[1:] > levels[:-1]).all()
    return bool(rising and (within or _OF_QUANTILES.fullmatch(title)))


def _is_covariance(columns: list[Any], labelled: bool) -> bool:
    fewest = 2 if labelled else 3
    if len(columns) < fewest or len(columns) != len(columns[0]):
        return False
    try:
        matrix = np.array(columns, float)
        with np.errstate(all="ignore"):
            symmetric = np.allclose(matrix, matrix.T, atol=0)
        return symmetric and bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except ValueError:  # also if it is not positive definite
        return False
