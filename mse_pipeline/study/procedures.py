"""The study's procedures, with each grid laid out as one procedure for each combination."""

import inspect
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from management_procedures import Rule
from management_procedures.max_change import MaxChange
from management_procedures.procedure import Procedure
from mse_pipeline.elements import number, whole_name
from mse_pipeline.errors import InputError, Place, blame, unknown
from mse_pipeline.inputs import TomlTable, local_path, validated
from mse_pipeline.study.extensions import plug_ins, registry, user_code
from mse_pipeline.study.extensions.footprint import OtherCodeError
from mse_pipeline.study.extensions.given_rule import GivenRule
from mse_pipeline.study.keys import ProcedureTable, Study, Timing
from mse_pipeline.study.parts import with_values
from mse_pipeline.study.written import Written
from operating_models import Declaration

MOST_IN_A_GRID = 100_000


@dataclass(frozen=True)
class RuleChoice:
    """A rule and its parameters, in a form that can be sent to a worker."""

    name: str
    parameters: TomlTable
    code: user_code.UserCode | None
    place: Place
    plug_in: plug_ins.PlugIn | None = None
    given: GivenRule | None = None

    def build(self) -> Rule:
        return validated(self._class(), self.parameters, self.place, "parameter")

    @property
    def is_built_in(self) -> bool:
        """False for a rule in a user's file, a class given in Python, or a plug-in."""
        return self.code is None and self.given is None and self.plug_in is None

    @property
    def summary(self) -> str:
        """The first paragraph of its class's own docstring."""
        return " ".join(inspect.cleandoc(self._class().__doc__ or "").split("\n\n")[0].split())

    def at(self, point: TomlTable) -> "RuleChoice":
        return replace(self, parameters=with_values(self.parameters, point, self.place))

    def _class(self) -> type[Rule]:
        if self.given is not None:
            return cast(type[Rule], self.given.kind)
        if self.plug_in is not None:
            return cast(type[Rule], self.plug_in.load())
        if self.code is None:
            return cast(type[Rule], registry.find("rule", self.name, self.place / "rule"))
        place, class_name = self.place / "rule", self.name.rpartition(":")[2]
        try:
            members = vars(self.code.load())
        except OtherCodeError:
            raise
        except (Exception, SystemExit) as error:
            raise place.error(f"cannot load {self.name}: {blame(error)}") from None
        classes: dict[str, Any] = {
            name: each for name, each in members.items() if inspect.isclass(each)
        }
        if class_name not in classes:
            raise place.error(unknown(f"class in {self.code.entry}", class_name, classes))
        if not issubclass(rule := classes[class_name], Rule):
            raise place.error(f"{class_name} must be a subclass of management_procedures.Rule")
        if inspect.isabstract(rule):
            raise place.error(f"{class_name} must define {', '.join(rule.__abstractmethods__)}")
        return cast(type[Rule], rule)


@dataclass(frozen=True)
class PlannedProcedure:
    name: str
    rule: RuleChoice
    others: Mapping[str, RuleChoice] = field(default_factory=dict)
    grid: TomlTable = field(default_factory=dict)
    max_change: Mapping[str, MaxChange] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)
    caution: str = ""
    """Why it may look safer than it is."""

    @property
    def is_built_in(self) -> bool:
        """Whether its rule, and the rules of its other limits, are all part of this package."""
        return all(rule.is_built_in for rule in (self.rule, *self.others.values()))

    @property
    def timing_keys(self) -> set[str]:
        """A rule's own parameter of such a name comes first."""
        return Timing.model_fields.keys() - self.rule._class().model_fields.keys()

    @property
    def table(self) -> str:
        """The name of its table in the study."""
        return self.rule.place.keys[-1]

    def at(self, point: TomlTable) -> "PlannedProcedure":
        """The same procedure with these values of its rule's parameters, or of its timing."""
        label = ",".join(f"{key}={value}" for key, value in point.items())
        timing, keys = self.timing, point.keys() & Timing.model_fields.keys()
        if keys := keys and keys & self.timing_keys:
            given = vars(timing) | {key: point[key] for key in keys}
            timing = validated(Timing, given, self.rule.place / "grid")
        rule = self.rule.at({key: value for key, value in point.items() if key not in keys})
        return replace(
            self,
            name=f"{self.table}[{label}]" if point else self.table,
            rule=rule,
            grid=point,
            timing=timing,
        )

    def build(self) -> Procedure:
        return Procedure(
            self.rule.build(),
            {k: v.build() for k, v in self.others.items()},
            self.max_change,
            **vars(self.timing),
        )


def plan_procedures(
    name: str, table: ProcedureTable, declaration: Declaration, written: Written, place: Place
) -> list[PlannedProcedure]:
    if both := table.grid.keys() & table.parameters.keys():
        raise place.error(f"{min(both)} is in both `parameters` and `grid`")
    if (size := math.prod(map(len, table.grid.values()))) > MOST_IN_A_GRID:
        counts = " x ".join(f"{len(values):,} {key}" for key, values in table.grid.items())
        raise (place / "grid").error(
            f"has {size:,} combinations; the most is {MOST_IN_A_GRID:,}. They are {counts}. "
            "Give fewer values, or search for the best with `mse tune`"
        )
    code = _code(table.rule, written.path.parent, place / "rule")
    others = _other_limits(table, declaration, written, place / "other_limits")
    bounds = _max_change(table, declaration, place / "max_change")
    rule = RuleChoice(table.rule, table.parameters, code, place)
    plain = PlannedProcedure(name, _pinned(rule, written), others, {}, bounds)
    own = table.model_dump(include={*Timing.model_fields}, exclude_none=True)
    plain = replace(plain, timing=validated(Timing, own, place))
    if own and (both := own.keys() & table.grid.keys() & plain.timing_keys):
        raise place.error(f"{min(both)} is both a key of its own and in `grid`")
    points = itertools.product(*table.grid.values())
    return [plain.at(dict(zip(table.grid, values, strict=True))) for values in points]


def _code(rule: str, folder: Path, place: Place) -> user_code.UserCode | None:
    file, _, class_name = rule.rpartition(":")
    if rule.endswith(".py") or (file and not (file.endswith(".py") and class_name)):
        raise place.error(f"found {rule!r}. Write your own rule as 'my_rule.py:MyRule'")
    if file and not local_path(file, folder).is_file():
        raise place.error(f"there is no file {folder / file}")
    return user_code.collect(local_path(file, folder), place.file) if file else None


def _pinned(rule: RuleChoice, written: Written) -> RuleChoice:
    """A plug-in is looked up once, so that all blocks run the same version of it."""
    if rule.code is not None:
        return rule
    if rule.name in written.rules:
        return replace(rule, given=written.rules[rule.name])
    if rule.name.startswith("<class "):
        raise (rule.place / "rule").error("was given in Python. Put the class itself here")
    kind = registry.find("rule", rule.name, rule.place / "rule")
    return replace(rule, plug_in=plug_ins.origin(kind))


def _other_limits(
    table: ProcedureTable, declaration: Declaration, written: Written, place: Place
) -> dict[str, RuleChoice]:
    """Each is a constant, or a table with a `rule` and its parameters. `rest` is a constant."""
    names = [n for each in declaration.limits for n in (each.name, *each.elements)] + ["rest"]
    others = {}
    for name, value in table.other_limits.items():
        if name not in names:
            raise place.error(unknown("limit", name, dict.fromkeys(names)))
        where = place / name
        if isinstance(value, dict) and name != "rest":
            parameters = dict(value)
            if not isinstance(rule := parameters.pop("rule", None), str):
                raise where.error("must be a number, or a table with a `rule`")
        elif number(value, where) < 0:
            raise where.error(f"found {value}, which must be 0 or more")
        else:
            rule, parameters = "constant_catch", {"catch": value}
        code = _code(rule, written.path.parent, where)
        others[name] = _pinned(RuleChoice(rule, parameters | {"limit": name}, code, where), written)
    return others


def _max_change(
    table: ProcedureTable, declaration: Declaration, place: Place
) -> dict[str, MaxChange]:
    """Each is one share for both ways, or a table."""
    names = dict.fromkeys(n for each in declaration.limits for n in (each.name, *each.elements))
    if table.rule == "no_catch" and table.max_change:
        raise place.error("would let no_catch catch fish. Phase out with a constant_catch of 0")
    flags, bounds = [flag.name for flag in declaration.flags], {}
    for name, value in table.max_change.items():
        if name not in names:
            raise place.error(unknown("limit", name, names))
        if name != (whole := whole_name(name)) and whole in table.max_change:
            raise place.error(f"bounds both {whole} and {name}, and each would undo the other")
        keys = value if isinstance(value, dict) else dict.fromkeys(("down", "up"), value)
        bounds[name] = validated(MaxChange, keys, place / name)
        if (flag := bounds[name].except_when) is not None and flag not in flags:
            raise (place / name).error(unknown("flag", flag, flags))
    return bounds


def check_tunable(
    study: Study, procedures: Sequence[PlannedProcedure], place: Place
) -> PlannedProcedure:
    """The procedure that `[tuning]` names, once its rule accepts every corner of the bounds."""
    table = study.tuning
    if table is None or table.procedure is None or not table.parameters:
        raise place.error("needs a `procedure`, and one or two `parameters` with bounds, to tune")
    if table.procedure not in study.procedures:
        raise (place / "procedure").error(unknown("procedure", table.procedure, study.procedures))
    if others := study.procedures[table.procedure].grid.keys() - table.parameters.keys():
        raise (place / "procedure").error(
            f"has a grid over {min(others)}, which is not being tuned"
        )
    for name, (low, high) in table.parameters.items():
        if low >= high:
            raise (place / "parameters" / name).error("needs a lower bound, then a higher one")
    procedure = next(each for each in procedures if each.table == table.procedure)
    if whole := sorted(procedure.timing_keys & table.parameters.keys()):
        raise (place / "parameters").error(f"{whole[0]} is in whole years. Put it in a `grid`")
    for corner in itertools.product(*table.parameters.values()):
        try:
            procedure.at(dict(zip(table.parameters, corner, strict=True))).build()
        except InputError as error:
            raise (place / "parameters").error(str(error).removeprefix(f"{place.file}: ")) from None
    return procedure
