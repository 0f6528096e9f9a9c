"""What a report covers, and its numbers as small tidy tables. It reads no trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from mse_pipeline.analysis import Evidence, Factors, Judgement, Wording, allow_fishing
from mse_pipeline.report import by_draw
from mse_pipeline.report.by_year import ByYear
from mse_pipeline.statistics import SUMMARIES, Risk
from mse_pipeline.store import Store

MOST_IN_DETAIL = 16
"""Procedures with charts by year and by draws. More would make the file too large to email."""
_FEWEST_IN_DETAIL, _MOST_SCENARIOS = 4, 40
_MOST_BY_YEAR, _MOST_STATISTICS = 700_000, 60_000
"""Numbers. Together they keep the file under 5 MB."""


@dataclass
class Request:
    store: Store
    study: str | Path | None = None
    procedures: Sequence[str] = ()
    incomplete: bool = False
    scenario: str | None = None
    """One that is sure to have detailed charts."""


class Contents:
    def __init__(self, request: Request) -> None:
        self.evidence = evidence = Evidence(request.store, request.study, request.incomplete)
        self.wording = Wording(evidence)
        self.judgement = evidence.goal and Judgement(evidence, evidence.goal)
        self.asked_for = [evidence.procedure(name) for name in request.procedures]
        self.asked_scenarios = [
            k for k, s in enumerate(evidence.scenarios) if s == request.scenario
        ]
        self.by_year = ByYear(evidence)
        self.risks = [
            n for n, each in evidence.declared.items() if isinstance(each.statistic, Risk)
        ]

    @cached_property
    def fishes(self) -> list[bool]:
        found = self.judgement.fishes if self.judgement else allow_fishing(self.evidence)
        return list(found.tolist())

    @cached_property
    def ranked(self) -> list[int]:
        if self.judgement:
            return self.judgement.ranked
        return sorted(range(len(self.fishes)), key=lambda p: not self.fishes[p])

    @cached_property
    def listed(self) -> list[int]:
        """The procedures in the tables and the trade-off."""
        room = _MOST_STATISTICS // (len(self.evidence.rows) * len(self.evidence.declared))
        return [p for k, p in enumerate(self.ranked) if k < room or p in self.in_detail]

    @cached_property
    def directions(self) -> dict[str, int]:
        """1 where higher is better. The study's own word comes first, then its goal."""
        declared, goal = self.evidence.declared, self.evidence.goal
        signs = {n: 1 if each.attrs["better"] == "higher" else -1 for n, each in declared.items()}
        if goal:
            implied = {each.name: -each.sign for each in goal.limits} | dict(goal.objectives)
            signs |= {n: sign for n, sign in implied.items() if not declared[n].statistic.better}
        return signs

    @property
    def _by_year(self) -> int:
        """How many numbers a procedure has in a scenario."""
        a_year = len(self.by_year.series) * len(SUMMARIES) + 2 * len(self.risks)
        return a_year * len(self.evidence.years) + 60 * len(self.evidence.declared)

    @cached_property
    def in_detail(self) -> list[int]:
        """Those asked for or named in the verdict, no catch, the best, and a spread of the rest."""
        scenarios = min(len(self.evidence.scenarios), _MOST_SCENARIOS)
        room = _MOST_BY_YEAR // (self._by_year * scenarios)
        room, ranked = min(max(room, _FEWEST_IN_DETAIL), MOST_IN_DETAIL), self.ranked
        closed = [p for p in ranked if not self.fishes[p]][:1]
        spread = [ranked[k] for k in np.linspace(0, len(ranked) - 1, room // 2).astype(int)]
        named = [ranked[0], self.judgement.boldest, self.judgement.safest] if self.judgement else []
        order = dict.fromkeys(
            [*self.asked_for, *named, *closed, *ranked[: room // 2], *spread, *ranked]
        )
        chosen = set(list(order)[: max(room, len(self.asked_for))])
        return [p for p in ranked if p in chosen]

    @cached_property
    def detailed_scenarios(self) -> list[int]:
        """The base, and then those that are hardest for the best procedure."""
        evidence, judgement = self.evidence, self.judgement
        room = min(max(_MOST_BY_YEAR // (self._by_year * len(self.in_detail)), 1), _MOST_SCENARIOS)
        order = list(range(len(evidence.scenarios)))
        if judgement:
            order.sort(key=lambda s: -judgement.excess[:, s, self.ranked[0]].sum())
        first = [evidence.base, *self.asked_scenarios, *order]
        return sorted(list(dict.fromkeys(first))[: max(room, 1 + len(self.asked_scenarios))])

    @property
    def detailed_rows(self) -> list[int]:
        return [*self.detailed_scenarios, len(self.evidence.scenarios)]

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.evidence, self.wording)

    @cached_property
    def frames(self) -> dict[str, pd.DataFrame]:
        return {name: self.frame(name) for name in (*_OWN, *_BY_YEAR, *by_draw.TABLES)}

    def frame(self, name: str) -> pd.DataFrame:
        """Procedures and scenarios are given by name, and also as `label` and `place`."""
        if name in by_draw.TABLES:
            frame = self._by_draw[name]
        elif name in _BY_YEAR:
            frame = getattr(self.by_year, name)(self.detailed_scenarios, self.in_detail)
        else:
            frame = getattr(self, f"_{name}")()
        for column, names, label, labels in (
            ("procedure", self.evidence.procedures, "label", self.wording.procedures),
            ("scenario", self.evidence.rows, "place", self.wording.rows),
        ):
            if column in frame:
                codes = frame[column].to_numpy(int)
                frame = frame.assign(
                    **{column: pd.Categorical.from_codes(codes, pd.Index(names))},
                    **{label: pd.Categorical.from_codes(codes, pd.Index(labels))},
                )
        return frame

    @cached_property
    def _by_draw(self) -> dict[str, pd.DataFrame]:
        return by_draw.tables(self)

    def _statistics(self) -> pd.DataFrame:
        evidence, limits = self.evidence, self.evidence.goal.limits if self.evidence.goal else []
        rows, cause = [], "not finished" if evidence.status.missing else "failed"
        for name in evidence.declared:
            own, lacking = [each for each in limits if each.name == name], evidence.lacking(name)
            for row in range(len(evidence.rows)):
                pairs = (
                    each[name][row, self.listed].tolist()
                    for each in (evidence.values, evidence.errors)
                )
                for p, value, error in zip(self.listed, *pairs, strict=True):
                    text = cause if lacking[row, p] else self.wording.number(name, value, error)
                    past = not lacking[row, p] and not all(each.holds(value) for each in own)
                    rows.append(
                        (row, p, name, value, error, text, self.wording.error(name, error), past)
                    )
        columns = ["scenario", "procedure", "statistic", "value", "se", "text", "error", "past"]
        return pd.DataFrame(rows, columns=columns)

    def _standings(self) -> pd.DataFrame:
        """Where the goal is judged, a procedure that fails any requirement fails."""
        judgement, rows = self.judgement, []
        for row in range(len(self.evidence.rows)):
            for rank, p in enumerate(self.listed, 1):
                kind = "Procedure" if self.fishes[p] else "No catch"
                if judgement and self.fishes[p]:
                    fails = (
                        not judgement.passes[p]
                        if row == judgement.row
                        else judgement.broken[:, row, p].any()
                    )
                    kinds = (
                        ("Best", "Best, but fails here")
                        if p == judgement.best
                        else ("Passes", "Fails")
                    )
                    kind = kinds[int(fails)]
                rows.append((row, p, rank, kind))
        return pd.DataFrame(rows, columns=["scenario", "procedure", "rank", "kind"])

    def _limits(self) -> pd.DataFrame:
        limits = self.evidence.goal.limits if self.evidence.goal else []
        rows = [(*each, self.wording.bound(each)) for each in limits]
        return pd.DataFrame(rows, columns=["statistic", "sign", "bound", "text"])

    def _thresholds(self) -> pd.DataFrame:
        watched = (each.statistic.watched() for each in self.evidence.declared.values())
        lines = [(each.label, each.threshold) for each in watched if each.threshold is not None]
        lines += [(label, 1) for label in self.by_year.kobe]
        return pd.DataFrame(lines, columns=["series", "threshold"]).drop_duplicates()


_OWN = ("statistics", "standings", "limits", "thresholds")
_BY_YEAR = ("fans", "past", "risks", "catches", "responses", "quadrants")
