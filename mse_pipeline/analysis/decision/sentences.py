"""The verdict, in sentences for someone who is no scientist."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from management_procedures.words import spoken
from mse_pipeline.analysis.decision.information import Information, if_settled
from mse_pipeline.analysis.decision.judgement import SURE, Judgement, Marks, catch_statistics
from mse_pipeline.analysis.decision.wording import Wording, listed, quoted
from mse_pipeline.statistics import Estimate

_HOPELESS = 1000
"""Times the study's draws. A value that would need more is as good as on its bound."""


def headline(judgement: Judgement, wording: Wording) -> dict[str, str]:
    """By subject: `best`, `requirements`, `fails`, `cost` and `doubt`. Some may be left out."""
    told = _Telling(judgement, wording)
    if not judgement.has_result[told.first] or not judgement.fishes[told.first]:
        cause = "has whole results" if judgement.fishes.any() else "was tried"
        return {"best": f"No procedure that allows fishing {cause}, so none can be chosen."}
    parts = {
        "best": told.best(),
        "requirements": told.requirements(),
        "fails": told.failures(),
        "cost": told.cost(),
        "doubt": told.doubt(),
    }
    return {key: text for key, each in parts.items() if (text := " ".join(each))}


def of_draws(draws: float, used: int) -> str:
    if draws > _HOPELESS * used:
        return "no practical number of draws"
    return f"about {draws:,.0f} draws"


def of_information(found: list[Information], judgement: Judgement, wording: Wording) -> list[str]:
    if not found:
        return [
            "The value of information cannot be given. That needs two or more scenarios in which "
            "the requirements can be met, and one procedure that meets them in all of those."
        ]
    lines, first = [], found[0]
    for each in found:
        what = f"the level of {quoted(spoken(each.axis))}" if each.axis else "the true scenario"
        lines.append(f"Knowing {what} would give {_gains(each, wording)}.")
    against = (
        f"{quoted(wording.procedures[first.unknowing])}, the best that"
        if judgement.fishes[first.unknowing]
        else "closing the fishery, since no procedure that allows fishing"
    )
    lines.append(f"That is against {against} meets the requirements whichever scenario is true.")
    if closed := [k for k, choice in first.knowing.items() if not judgement.fishes[choice]]:
        names = listed(quoted(wording.rows[k]) for k in closed)
        lines.append(f"Even then, only no catch would meet them in {names}.")
    if first.left_out:
        names = listed(quoted(wording.rows[k]) for k in first.left_out)
        lines.append(f"The figures leave out {names}, where no procedure meets them.")
    for way, other in if_settled(judgement).items():
        if any(
            abs(other.gains[name].value - gain.value) > SURE * gain.standard_error
            for name, gain in first.gains.items()
        ):
            lines.append(
                f"If more draws turned every close call into a {way}, knowing the scenario would "
                f"instead give {_gains(other, wording)}."
            )
    return lines


def _gains(information: Information, wording: Wording) -> str:
    gains = [
        f"{wording.difference(name, abs(gain.value), gain.standard_error)} "
        f"{'more' if gain.value > 0 else 'less'} {wording.named(name)}"
        for name, gain in information.gains.items()
        if _is_real(gain)
    ]
    if set(information.knowing.values()) == {information.unknowing}:
        return "nothing: the same procedure would be chosen"
    return listed(gains) or "nothing beyond error"


def _is_real(difference: Estimate) -> bool:
    return abs(difference.value) > max(SURE * difference.standard_error, 0)


class _Telling:
    def __init__(self, judgement: Judgement, wording: Wording) -> None:
        self.judgement, self.wording, self.evidence = judgement, wording, judgement.evidence
        self.first, self.row = judgement.ranked[0], judgement.row
        self.rivals = judgement.rivals

    def name(self, procedure: int) -> str:
        return quoted(self.wording.procedures[procedure])

    def best(self) -> Iterator[str]:
        values = listed(
            f"{self.wording.named(name)} of {self.wording.value(name, self.row, self.first)}"
            for name in self.judgement.goal.objectives
        )
        if self.row < len(self.evidence.scenarios) > 1:
            values += f" {self.wording.where([self.row])}"
        if self.judgement.best is not None:
            yield f"{self.name(self.first)} is the best procedure, with {values}."
            return
        some = " with whole results" * bool(self.evidence.failures)
        yield f"No procedure{some} that allows fishing meets the requirements."
        yield f"The nearest is {self.name(self.first)}, with {values}."

    def requirements(self) -> Iterator[str]:
        judgement, by_place = self.judgement, defaultdict(list)
        for limit, binds in zip(judgement.limits, judgement.binds, strict=True):
            where = self.wording.where(np.flatnonzero(binds).tolist())
            by_place[where].append(f"{self.wording.named(limit.name)} {self.wording.bound(limit)}")
        wanted = "; and ".join(
            f"{listed(limits, 9)}{where and ', '}{where}" for where, limits in by_place.items()
        )
        passing, tried = int(judgement.passes[self.rivals].sum()), int(judgement.fishes.sum())
        if not passing:
            yield f"The requirements are {wanted}."
            if self._is_beyond_closing(judgement.binds):
                yield "Even with no catch they are not met."
        elif tried == 1:
            yield f"No other allows fishing. It meets the requirements: {wanted}."
        else:
            count = f"{passing} meet{'s' * (passing == 1)}"
            yield f"Of {tried:,} procedures that allow fishing, {count} the requirements: {wanted}."
        if unjudged := tried - len(self.rivals):
            yield f"{unjudged:,} cannot be judged, for lack of whole results."

    def failures(self) -> Iterator[str]:
        judgement, count = self.judgement, len(self.evidence.scenarios)
        failing = np.flatnonzero(judgement.fails_in[:, self.first]).tolist()
        if untried := int(judgement.lacking[:, :-1, self.first].any(axis=0).sum()):
            yield f"It has no result in {untried} of the {count} scenarios."
        if not failing:
            yield from [f"It meets them in each of the {count} scenarios."] * (count > 1 > untried)
            return
        failing.sort(key=lambda row: -judgement.excess[:, row, self.first].sum())
        limit = judgement.limits[int(judgement.excess[:, failing[0], self.first].argmax())]
        value = self.wording.value(limit.name, failing[0], self.first)
        worst = f"{self.wording.named(limit.name)} is {value}"
        if count == 1:
            yield f"Its {worst}."
            return
        names = [quoted(self.wording.rows[row]) for row in failing]
        yield f"It fails in {len(names)} of the {count} scenarios: {listed(names, 5)}."
        yield f"{'In the first, the worst' if names[1:] else 'There'}, {worst}."
        if hopeless := [row for row in failing if judgement.fails_in[row].all()]:
            rows = np.eye(count + 1, dtype=bool)[hopeless]
            even = ", even with no catch" * all(map(self._is_beyond_closing, rows))
            which = listed(quoted(self.wording.rows[row]) for row in hopeless)
            yield f"Nothing passes in {which}{even}."

    def _is_beyond_closing(self, where: Marks) -> bool:
        """Whether no catch surely breaks a limit there, other than one that asks for more catch."""
        judgement = self.judgement
        excess = np.where(judgement.close, 0, judgement.excess)
        closed = excess[..., ~judgement.fishes & judgement.has_result]
        no_worse = closed <= judgement.excess[..., [self.first]]
        return bool(((closed > 0) & no_worse & where[..., None]).any())

    def cost(self) -> Iterator[str]:
        judgement, boldest = self.judgement, self.judgement.boldest
        if judgement.best is None or not self.rivals[1:]:
            return
        if given_up := self.loss(boldest, self.first):
            yield f"It gives up {given_up} against {self.name(boldest)}, which does not pass."
        else:
            yield "Passing costs nothing, since no procedure that fails is clearly ahead of it."
        failures, safest = judgement.failures, judgement.safest
        if failures[safest] < failures[self.first]:
            does = (
                f"fails in only {failures[safest]} of the scenarios"
                if failures[safest]
                else "passes everywhere"
            )
            price = self.loss(self.first, safest)
            price = f"a further loss of {price}" if price else "no clear loss"
            yield f"{self.name(safest)} {does}, for {price}."

    def loss(self, richer: int, poorer: int) -> str:
        """In the objectives, and in a catch if none of them is one."""
        signs, catches = dict(self.judgement.goal.objectives), catch_statistics(self.evidence)
        signs |= dict.fromkeys(catches[:1] if signs.keys().isdisjoint(catches) else (), 1)
        parts = []
        for name, sign in signs.items():
            difference = self.difference(name, richer, poorer)
            if sign * difference.value > 0 and _is_real(difference):
                amount = self.wording.difference(
                    name, abs(difference.value), difference.standard_error
                )
                whole = abs(self.evidence.values[name][self.row, richer])
                share = (
                    0
                    if self.wording.is_percentage(name) or not whole
                    else abs(difference.value) / whole
                )
                parts.append(
                    f"{amount} {'of' if sign > 0 else 'in'} {self.wording.named(name)}"
                    + f" ({share:.0%})" * bool(share >= 0.005)
                )
        return listed(parts)

    def difference(self, name: str, one: int, other: int) -> Estimate:
        mixture = [self.evidence.mixture(self.row)]
        ours, theirs = (self.evidence.estimates(name, each, mixture)[0] for each in (one, other))
        return ours.less(theirs)

    def doubt(self) -> Iterator[str]:
        judgement, used = self.judgement, self.evidence.draws
        scores, best = judgement.scores[self.row], judgement.best
        better = [p for p in self.rivals if best is None or scores[p] > scores[best]]
        if judgement.unsure[self.first]:
            draws = of_draws(judgement.draws_to_settle(self.first), used)
            what = "failure" if best is None else "pass"
            yield f"With {used:,} draws its {what} is too close to call: {draws} would settle it."
        if close := [p for p in better if judgement.unsure[p] and p != self.first]:
            more = " and would do better" * (best is not None)
            yield f"With more draws, {listed(map(self.name, close), 2)} might pass{more}."
        second = next((p for p in self.rivals[1:] if judgement.passes[p]), None)
        if second is not None and not self._is_ahead(second):
            yield f"{self.name(second)} does as well, within the error of the simulation."

    def _is_ahead(self, other: int) -> bool:
        weights = self.judgement.weights.items()
        return _is_real(
            Estimate.total((w, self.difference(n, self.first, other)) for n, w in weights)
        )
