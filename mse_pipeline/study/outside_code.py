"""The code in a study that is not ours: users' rules, and other packages' plug-ins."""

from mse_pipeline.study.extensions.plug_ins import Package, PlugIn, package_of
from mse_pipeline.study.plan import Plan
from mse_pipeline.study.procedures import OutsideCode


def rule_hashes(plan: Plan) -> dict[str, str]:
    """The hashes of the outside code's sources, and of the data files that it names."""
    folder = plan.path.parent
    hashes = plan.data_files.hashes(folder)
    for package in _packages(plan):
        hashes |= package.hashes
    for code in _rules(plan).values():
        hashes |= code.hashes
        hashes |= code.data.hashes(folder)
    return dict(sorted(hashes.items()))


def given_sources(plan: Plan) -> dict[str, str]:
    """The source text of each rule that was given as a class, since no file holds it."""
    return {name: code.text for name, code in _rules(plan).items() if code.text}


def require_unchanged_code(plan: Plan) -> None:
    """Refuse a plan whose plug-ins or named data files have changed since it was read."""
    plan.data_files.check()
    packages = _packages(plan)
    for code in _rules(plan).values():
        code.data.check()
        if isinstance(code, PlugIn):
            packages.append(code.package)
    for package in packages:
        package.member(package.module)


def _rules(plan: Plan) -> dict[str, OutsideCode]:
    rules = (rule for procedure in plan.procedures for rule in procedure.rules)
    return {rule.name: rule.code for rule in rules if rule.code}


def _packages(plan: Plan) -> list[Package]:
    """Those that supply its model and statistics."""
    kinds = {type(plan.base.model), *(type(declared.statistic) for declared in plan.statistics)}
    return list(filter(None, map(package_of, kinds)))
