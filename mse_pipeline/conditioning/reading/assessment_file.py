"""The assessment file, read and checked in full, with each variant and its data."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, PositiveInt

from mse_pipeline.conditioning.equations.anchovy import Anchovy
from mse_pipeline.conditioning.equations.assessment import AssessmentModel
from mse_pipeline.conditioning.equations.by_age import ByAge
from mse_pipeline.conditioning.equations.handover import is_general
from mse_pipeline.conditioning.equations.inference import Target
from mse_pipeline.conditioning.equations.likelihood import FEWEST_SAMPLES
from mse_pipeline.conditioning.equations.priors import Estimated, Override
from mse_pipeline.conditioning.equations.sardine import Sardine
from mse_pipeline.conditioning.equations.settings import (
    AnchovySettings,
    Keys,
    Projection,
    SardineSettings,
    StockSettings,
)
from mse_pipeline.conditioning.reading.joint import Joint, JointTable, read_joint
from mse_pipeline.conditioning.reading.tables import Reader
from mse_pipeline.errors import InputError, Place, unknown
from mse_pipeline.inputs import (
    Table,
    TomlTable,
    named_table,
    once,
    read_toml,
    text_to_store,
    validated,
)
from mse_pipeline.store import identity
from mse_pipeline.study import ClusterTable

BASE = "base"
KINDS: dict[str, Any] = {
    "anchovy": (AnchovySettings, Anchovy),
    "sardine": (SardineSettings, Sardine),
    "single_stock": (StockSettings, ByAge),
}
_NEEDED = ("surveys", "catches")
_OF_ANY = (*_NEEDED, "survey_ages", "catch_ages")
_OF_LENGTHS = ("survey_lengths", "catch_lengths")


class Checks(Keys):
    starts: int = Field(8, ge=1, le=200)
    """Searches for the mode of the base case, and of each variant that is sampled."""
    variant_starts: int = Field(2, ge=1, le=200)
    """Those of the other variants."""
    refits: bool = False
    """Also fit the base case without its last years, without each survey, and at other biases."""
    peels: int = Field(5, ge=1, le=50)
    """The most years that a retrospective fit leaves off."""


class Sampling(Keys):
    chains: int = Field(4, ge=2, le=64)
    """They run side by side."""
    warmup: int = Field(400, ge=20, le=100_000)
    """Steps of each that adapt the sampler, and are not kept."""
    draws: int = Field(1000, ge=8, le=20_000)
    """Kept from each."""
    acceptance: float = Field(0.8, ge=0.5, lt=1)
    """NUTS' target. Raise it against divergences."""


class VariantTable(Keys):
    description: str = ""
    model: TomlTable = Field({})
    priors: TomlTable = Field({})
    data: TomlTable = Field({})
    until: PositiveInt | None = None
    sample: bool = False


class AssessmentFile(Keys):
    name: str = ""
    seed: int = Field(1, ge=0, lt=2**63)
    data_origin: str = ""
    model: TomlTable
    data: TomlTable
    priors: TomlTable = Field({})
    sampling: Sampling = Sampling()
    diagnostics: Checks = Checks()
    projection: Projection = Projection()
    joint: JointTable | None = None
    variants: dict[str, VariantTable] = Field({})
    cluster: ClusterTable | None = None


@dataclass(frozen=True)
class Variant:
    name: str
    description: str
    model: AssessmentModel
    parameters: Mapping[str, Estimated]
    sampled: bool

    def target(self) -> Target:
        return Target(self.model, self.parameters)


@dataclass(frozen=True)
class AssessmentPlan:
    """All that a worker needs."""

    path: Path
    text: str
    file: AssessmentFile
    variants: Mapping[str, Variant]
    joint: Joint | None
    hashes: Mapping[str, str]

    @property
    def name(self) -> str:
        return self.file.name or self.path.stem

    @property
    def cluster(self) -> ClusterTable | None:
        return self.file.cluster

    @property
    def digest(self) -> str:
        """Of everything that the results depend on."""
        sampled = {name: each.sampled for name, each in self.variants.items()}
        parts = (
            self.file.model_dump(mode="json", exclude={"cluster"}),
            sampled,
            self.hashes,
            identity.software(),
        )
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def __repr__(self) -> str:
        base = self.variants[BASE].model
        return (
            f"{self.name}: {base.years[0]}-{base.years[-1]}, {base.data.points:,} data points, "
            f"the base and {len(self.variants) - 1} variants"
        )


def load_assessment(
    path: str | Path,
    *,
    variants: Sequence[str] | None = None,
    mode_only: bool = False,
    refits: bool = False,
    seed: int | None = None,
    **sampling: int | None,
) -> AssessmentPlan:
    path, place = Path(path), Place(path)
    text, table = read_toml(path)
    written = validated(AssessmentFile, table, place)
    text = text_to_store(text, table, place)
    given = {key: value for key, value in sampling.items() if value is not None}
    table |= {
        "sampling": written.sampling.model_dump() | given,
        "seed": written.seed if seed is None else seed,
        "diagnostics": written.diagnostics.model_dump() | ({"refits": True} if refits else {}),
    }
    file = validated(AssessmentFile, table, Place("arguments"))
    for name in file.variants:
        if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name) or name == BASE:
            raise (place / "variants" / name).error(
                f"needs a name in lower case, other than {BASE}"
            )
    for name in variants or ():
        if name not in (known := [BASE, *file.variants]):
            raise InputError(f"--variant: {unknown('variant', name, known)}")
    chosen = {
        name: each for name, each in file.variants.items() if variants is None or name in variants
    }
    read: dict[str, Table] = {}
    built = {
        name: _variant(
            name, file, each, mode_only, read, place if name == BASE else place / "variants" / name
        )
        for name, each in {BASE: VariantTable(sample=True), **chosen}.items()
    }
    for each in built.values():
        if each.sampled:
            _check_projection(file.projection, each, place / "projection")
    hashes = {each.path.name: each.path.digest for each in read.values()}
    joint = read_joint(file.joint, built[BASE].model, place / "joint") if file.joint else None
    if joint:
        if is_general(built[BASE].model, file.projection):
            raise (place / "joint").error("has no place in a hand-over to single_stock")
        _check_joint(joint, file.projection, built.values(), place)
    if len(hashes) < len({each.path for each in read.values()}):
        hashes = {each.path.address: each.path.digest for each in read.values()}
    return AssessmentPlan(path, text, file, built, joint, hashes | (joint.hashes if joint else {}))


def _variant(
    name: str,
    file: AssessmentFile,
    own: VariantTable,
    mode_only: bool,
    read: dict[str, Table],
    place: Place,
) -> Variant:
    if (kind := str(file.model.get("kind"))) not in KINDS:
        raise (place / "model" / "kind").error(unknown("assessment", kind, KINDS))
    schema, model_class = KINDS[kind]
    keys = file.model | own.model
    by_age = schema is StockSettings
    allowed = (*_OF_ANY, "biology") if by_age else (*_OF_ANY, *_OF_LENGTHS, "prevalence")
    for key in () if by_age else _OF_LENGTHS:  # a part of one may be given alone
        parts = [
            schema.model_fields[key].default.model_dump(),
            file.model.get(key, {}),
            own.model.get(key, {}),
        ]
        if all(isinstance(each, dict) for each in parts):
            keys[key] = parts[0] | parts[1] | parts[2]
    settings, tables = validated(schema, keys, place / "model"), {}
    for key, written in (file.data | own.data).items():
        if key not in allowed:
            raise (place / "data").error(unknown("table", key, allowed))
        if written is not False:
            if repr(written) not in read:
                read[repr(written)] = named_table(written, place / "data" / key)
            tables[key] = read[repr(written)]
    for key in (*_NEEDED, *["biology"] * by_age):
        if key not in tables:
            raise (place / "data").error(f"the table {key!r} is missing")
    reader = Reader(settings, tables, own.until)
    if own.until and own.until not in reader.all_years:
        raise (place / "until").error(f"is after the last year, {reader.all_years[-1]}")
    for key, years in settings.stated_years().items():
        if outside := [year for year in years if year not in reader.all_years]:
            span = f"{reader.all_years[0]} to {reader.all_years[-1]}"
            raise (place / "model" / key).error(
                f"{outside[0]} is out of range: the model has {span}"
            )
    if getattr(settings, "second_curve_from", None) not in (None, *reader.years[2:-2]):
        raise (place / "model" / "second_curve_from").error("must leave two years to each curve")
    model: AssessmentModel = model_class(settings, reader.years, reader.read())
    _check_francis(model, place / "model")
    parameters = model.parameters()
    for key, table in (file.priors | own.priors).items():
        where = (place if key in own.priors else Place(place.file)) / "priors" / key
        if key not in parameters:
            if key in own.priors or name == BASE:
                raise where.error(unknown("parameter", key, parameters))
            continue  # the base has it, and this variant does not
        if isinstance(table, dict) and table.keys() == {"start"}:  # of the same prior as the base's
            table = file.priors.get(key, {}) | table
        override = validated(Override, table, where)
        try:
            parameters[key] = override.applied(parameters[key])
        except ValueError as error:
            raise where.error(str(error)) from None
    sampled = own.sample and not mode_only
    if sampled and "log_recruits" not in file.priors | own.priors:
        _mention_free_last_recruits(model, place)
    return Variant(name, own.description, model, parameters, sampled)


def _check_francis(model: AssessmentModel, place: Place) -> None:
    for name, count in model.sampled.items():
        if model.settings.sample_weights[name] == "francis" and count < FEWEST_SAMPLES:
            raise place.error(
                f"{name} has {count} samples, and Francis's weight needs {FEWEST_SAMPLES}. "
                "Give its `weight` as a number"
            )


def _mention_free_last_recruits(model: AssessmentModel, place: Place) -> None:
    if getattr(model.settings, "recruitment", "") != "free":
        return
    for area, cv in zip(model.settings.areas, model.data.recruits.cv[:, -1], strict=True):
        if not cv:
            once(
                f"{place}: {area} has no recruit survey in {model.years[-1]}, so little keeps "
                "its last recruitment from zero. Bound log_recruits in [priors], or use "
                'recruitment = "hockey_stick"'
            )


def _check_joint(
    joint: Joint, projection: Projection, variants: Iterable[Variant], place: Place
) -> None:
    if both := joint.columns.keys() & projection.thresholds.keys():
        raise (place / "projection" / "thresholds" / min(both)).error(
            "is the anchovy fit's name too. Give each species' its own"
        )
    for each in variants:
        if each.sampled and not joint.pairs_with(each.model):
            once(
                f"{place / 'variants' / each.name}: has other years, so is not paired with anchovy"
            )


def _check_projection(projection: Projection, variant: Variant, place: Place) -> None:
    years, areas = variant.model.years, variant.model.settings.areas
    if projection.model and areas[1:]:
        raise (place / "model").error("takes one stock, and this fit has two components")
    name, survey = next(iter(variant.model.settings.indices.items()))
    if is_general(variant.model, projection) and not variant.model.data.biomass.cv[0].any():
        raise place.error(
            f"the first survey is the one that is simulated, and {name} has no estimate in "
            f"{variant.name}. Put another first in [model.surveys]"
        )
    of_all = survey.counts == "biomass" and variant.model.seen_ages[0].all()
    if not (of_all or is_general(variant.model, projection)):
        raise place.error(
            f"the South African models survey the biomass of all ages, and {name} does not. "
            'Put such a survey first in [model.surveys], or set model = "single_stock" here'
        )
    for name, each in projection.thresholds.items():
        where = place / "thresholds" / name
        if not re.fullmatch(r"[a-z][a-z0-9_]*_threshold", name):
            raise where.error("needs a name in lower case that ends in _threshold")
        if not years[0] <= each.years[0] <= each.years[1] <= years[-1]:
            raise (where / "years").error(
                f"must lie within {years[0]} to {years[-1]}, the years of {variant.name}"
            )
        if each.component not in (None, *areas):
            raise (where / "component").error(unknown("component", str(each.component), areas))
    for area, excluded in projection.exclude_years.items():
        where = place / "exclude_years" / area
        if area not in areas:
            raise where.error(unknown("component", area, areas))
        is_free = getattr(variant.model.settings, "recruitment", "") == "free"
        if not (area == "south" or is_free or projection.binned):
            raise where.error(f"has no effect: {variant.name} fits its curve within the model")
        if not set(excluded) <= set(years) or len(set(years[:-1]) - set(excluded)) < 3:
            raise where.error(f"must lie within {years[0]} to {years[-1]}, and leave three years")
