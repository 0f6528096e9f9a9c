"""The first screen's grid of procedures by scenarios, and the table of close calls."""

from typing import NamedTuple

from mse_pipeline.analysis import Judgement, of_draws
from mse_pipeline.report.contents import Contents

_MOST_CELLS, _MOST_DOUBTS = 6000, 20


class Cell(NamedTuple):
    state: str
    """pass, fail or none. A `spare` failure is of a limit that need not hold where others must."""
    unsure: bool
    detail: str


class Line(NamedTuple):
    rank: int
    label: str
    is_best: bool
    fishes: bool
    objectives: list[str]
    cells: list[Cell]


class Grid(NamedTuple):
    required: list[str]
    others: list[str]
    lines: list[Line]


def grid(contents: Contents, judgement: Judgement) -> Grid:
    wording, count = contents.wording, len(contents.evidence.scenarios)
    binding = judgement.is_required
    required = [row for row in (count, *range(count)) if binding[row]]
    others = [row for row in range(count) if not binding[row]]
    if count == 1:
        required, others = [0], []

    def cell(row: int, p: int) -> Cell:
        if judgement.lacking[:, row, p].any():
            return Cell("none", False, "no result")
        broken = judgement.broken[:, row, p]
        detail = "; ".join(
            f"{wording.statistics[each.name]} {wording.value(each.name, row, p)}"
            + f", which should be {wording.bound(each)}" * bool(fails)
            for each, fails in zip(judgement.limits, broken, strict=True)
        )
        state = "spare" if judgement.spared[row, p] else "fail" if broken.any() else "pass"
        return Cell(state, bool(judgement.unsure_in[row, p]), detail)

    lines = [
        Line(
            rank,
            wording.procedures[p],
            p == judgement.best,
            contents.fishes[p],
            [wording.value(name, judgement.row, p) for name in judgement.goal.objectives],
            [cell(row, p) for row in (*required, *others)],
        )
        for rank, p in enumerate(contents.listed[: max(_MOST_CELLS // (count + 1), 2)], 1)
    ]
    return Grid([wording.rows[k] for k in required], [wording.rows[k] for k in others], lines)


def close_calls(contents: Contents, judgement: Judgement) -> tuple[list[tuple[str, ...]], int]:
    """Of required limits, and of any for the best procedure. With how many more there are."""
    wording, evidence, first = contents.wording, contents.evidence, contents.ranked[0]
    doubts = [
        each
        for p in contents.listed
        if p == first or judgement.unsure[p]
        for each in judgement.doubts(p)
        if each.binding or p == first
    ]
    rows: list[tuple[str, ...]] = [
        (
            wording.procedures[p],
            wording.rows[row if evidence.scenarios[1:] else 0] + " (not binding)" * (not binding),
            f"{wording.statistics[limit.name]} {wording.bound(limit)}",
            f"{wording.value(limit.name, row, p)} "
            + wording.error(limit.name, evidence.errors[limit.name][row, p]),
            of_draws(draws, evidence.draws),
        )
        for p, row, limit, binding, draws in doubts[:_MOST_DOUBTS]
    ]
    return rows, len(doubts) - len(rows)
