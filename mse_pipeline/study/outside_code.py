"""The code in a study that is not ours: users' rules, and other packages' plug-ins."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mse_pipeline.study.extensions import plug_ins, sources
from mse_pipeline.study.extensions.footprint import Footprint
from mse_pipeline.study.extensions.given_rule import GivenRule
from mse_pipeline.study.plan import Plan


def rule_hashes(plan: Plan) -> dict[str, str]:
    """The source and data of users' rules, and of models, rules and statistics of other packages.

    They are worked out once, and travel with the plan.
    """
    if "_rule_hashes" not in vars(plan):
        hashes: dict[str, str] = {}
        uses = _foreign(plan)
        for use in (each for each in uses if not each.footprint.sealed):
            for file in sources.named_files(use.settings, use.footprint.root):
                use.footprint.add_data(file)
        for footprint, _, folder, texts in uses:
            footprint.sealed = True
            files = {
                name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()
            }
            files |= footprint.data
            hashes |= {(folder / name).as_posix(): digest for name, digest in files.items()}
            hashes |= footprint.modules
        hashes |= {name: each.digest for name, each in _given(plan).items()}
        vars(plan)["_rule_hashes"] = dict(sorted(hashes.items()))
    return dict(vars(plan)["_rule_hashes"])


def given_sources(plan: Plan) -> dict[str, str]:
    """The text of each rule that was given as a class, since no file holds it."""
    return {name: each.source for name, each in _given(plan).items()}


def _given(plan: Plan) -> dict[str, GivenRule]:
    rules = (c for each in plan.procedures for c in (each.rule, *each.others.values()))
    return {rule.name: rule.given for rule in rules if rule.given}


class _Use(NamedTuple):
    """Code that is not ours."""

    footprint: Footprint
    settings: list[object]
    """Its options or parameters, which may name files."""
    folder: Path = Path()
    sources: Mapping[str, str] = {}


def _foreign(plan: Plan) -> list[_Use]:
    uses: dict[object, _Use] = {}
    for one in (*(s.model for s in plan.scenarios), *(s.statistic for s in plan.statistics)):
        if plug_in := plug_ins.origin(type(one)):
            use = uses.setdefault(plug_in, _Use(plug_in.footprint, []))
            use.settings.extend(map(str, vars(one).values()))
    for rule in (c for each in plan.procedures for c in (each.rule, *each.others.values())):
        if rule.code and rule.name not in uses:
            folder = Path(rule.name.rpartition(":")[0]).parent
            uses[rule.name] = _Use(rule.code.footprint, [], folder, rule.code.sources)
        elif rule.plug_in:
            uses.setdefault(rule.name, _Use(rule.plug_in.footprint, []))
        if rule.name in uses:
            uses[rule.name].settings.extend(rule.parameters.values())
    return list(uses.values())


def require_unchanged_code(plan: Plan) -> None:
    """Refuse a plan whose outside code has changed since the study was read."""
    for use in _foreign(plan):
        use.footprint.check()
    for rule in _given(plan).values():
        rule.check()
