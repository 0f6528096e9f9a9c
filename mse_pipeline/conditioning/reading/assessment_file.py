"""The assessment file, read and checked in full, with each variant and its data."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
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
    AssessmentSettings,
    Keys,
    Projection,
    SardineSettings,
    StockSettings,
)
from mse_pipeline.conditioning.reading.joint import Joint, JointTable, read_joint
from mse_pipeline.conditioning.reading.tables import DataReader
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
_OF_LENGTHS = ("survey_lengths", "catch_lengths")


class Checks(Keys):
    """The table `[diagnostics]`."""

    starts: int = Field(8, ge=1, le=200)
    """Searches for the mode of the base case, and of each variant that is sampled."""
    variant_starts: int = Field(2, ge=1, le=200)
    """Those of the other variants."""
    refits: bool = False
    """Also fit the base case without its last years, without each survey, and at other biases."""
    peels: int = Field(5, ge=1, le=50)
    """The most years that a retrospective fit leaves off."""


class Sampling(Keys):
    """The table `[sampling]`."""

    chains: int = Field(4, ge=2, le=64)
    """They run side by side."""
    warmup: int = Field(400, ge=20, le=100_000)
    """Steps of each that adapt the sampler, and are not kept."""
    draws: int = Field(1000, ge=8, le=20_000)
    """Kept from each."""
    acceptance: float = Field(0.8, ge=0.5, lt=1)
    """NUTS' target. Raise it against divergences."""


class VariantTable(Keys):
    """What a variant changes in the base case."""

    description: str = ""
    model: TomlTable = Field({})
    priors: TomlTable = Field({})
    data: TomlTable = Field({})
    until: PositiveInt | None = None
    sample: bool = False


class AssessmentFile(Keys):
    """The keys of an assessment file."""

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
    """The base case or a variant of it, ready to be fitted."""

    name: str
    description: str
    model: AssessmentModel
    parameters: Mapping[str, Estimated]
    sampled: bool

    def target(self) -> Target:
        """Its log posterior, which is compiled when it is first used."""
        return Target(self.model, self.parameters)


@dataclass(frozen=True)
class AssessmentPlan:
    """An assessment file with all its variants and data, which is all that a worker needs."""

    path: Path
    text: str
    file: AssessmentFile
    variants: Mapping[str, Variant]
    joint: Joint | None
    hashes: Mapping[str, str]

    @property
    def name(self) -> str:
        """The name that the file gives, or else the file's own."""
        return self.file.name or self.path.stem

    @property
    def cluster(self) -> ClusterTable | None:
        """The table `[cluster]`, if there is one."""
        return self.file.cluster

    @property
    def digest(self) -> str:
        """A hash of everything that the results depend on."""
        sampled = {name: variant.sampled for name, variant in self.variants.items()}
        settings = self.file.model_dump(mode="json", exclude={"cluster"})
        parts = settings, sampled, self.hashes, identity.software()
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
    """Read and check an assessment file. The other arguments replace what it says."""
    place = Place(path)
    path = Path(path)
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
    tables: dict[str, Table] = {}
    built = {}
    for name, changes in _chosen(file, variants, place).items():
        where = place if name == BASE else place / "variants" / name
        model = _model(file, changes, tables, where)
        parameters = _parameters(model, file, changes, where, is_base=name == BASE)
        sampled = changes.sample and not mode_only
        built[name] = Variant(name, changes.description, model, parameters, sampled)
        if sampled:
            _check_projection(file.projection, built[name], place / "projection")
            if "log_recruits" not in file.priors | changes.priors:
                _mention_free_last_recruits(model, where)
    hashes = {table.path.name: table.path.digest for table in tables.values()}
    if len(hashes) < len({table.path for table in tables.values()}):  # two files share a name
        hashes = {table.path.address: table.path.digest for table in tables.values()}
    joint = None
    if file.joint:
        joint = read_joint(file.joint, built[BASE].model, place / "joint")
        _check_joint(joint, file.projection, built, place)
        hashes |= joint.hashes
    return AssessmentPlan(path, text, file, built, joint, hashes)


def _chosen(
    file: AssessmentFile, names: Sequence[str] | None, place: Place
) -> dict[str, VariantTable]:
    """The base case, and those variants that are named. With no names, all of them."""
    for name in file.variants:
        if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name) or name == BASE:
            where = place / "variants" / name
            raise where.error(f"needs a name in lower case, other than {BASE}")
    known = {BASE: VariantTable(sample=True), **file.variants}
    if names is None:
        return known
    for name in names:
        if name not in known:
            raise InputError(f"--variant: {unknown('variant', name, known)}")
    return {name: changes for name, changes in known.items() if name in (BASE, *names)}


def _model(
    file: AssessmentFile, changes: VariantTable, read: dict[str, Table], place: Place
) -> AssessmentModel:
    """A variant's model with its data. `read` keeps the tables, so that each is read once."""
    kind = str(file.model.get("kind"))
    if kind not in KINDS:
        raise (place / "model" / "kind").error(unknown("assessment", kind, KINDS))
    schema, model_class = KINDS[kind]
    keys = file.model | changes.model
    for key in schema.model_fields.keys() & _OF_LENGTHS:  # a part of one may be given alone
        of_base = file.model.get(key, {})
        of_variant = changes.model.get(key, {})
        if isinstance(of_base, dict) and isinstance(of_variant, dict):
            keys[key] = schema.model_fields[key].default.model_dump() | of_base | of_variant
    settings = validated(schema, keys, place / "model")
    tables = _tables(settings, file.data | changes.data, read, place / "data")
    reader = DataReader(settings, tables, changes.until)

    years = reader.calendar.years
    all_years = reader.calendar.all_years
    if changes.until and changes.until not in all_years:
        raise (place / "until").error(f"is after the last year, {all_years[-1]}")
    for key, stated in settings.stated_years().items():
        for year in stated:
            if year not in all_years:
                cause = f"{year} is out of range: the model has {all_years[0]} to {all_years[-1]}"
                raise (place / "model" / key).error(cause)
    if getattr(settings, "second_curve_from", None) not in (None, *years[2:-2]):
        raise (place / "model" / "second_curve_from").error("must leave two years to each curve")
    model: AssessmentModel = model_class(settings, years, reader.read())
    _check_francis(model, place / "model")
    return model


def _tables(
    settings: AssessmentSettings, named: TomlTable, read: dict[str, Table], place: Place
) -> dict[str, Table]:
    needed = ["surveys", "catches"]
    optional = ["survey_ages", "catch_ages"]
    if isinstance(settings, StockSettings):
        needed.append("biology")
    else:
        optional += [*_OF_LENGTHS, "prevalence"]
    tables = {}
    for key, written in named.items():
        if key not in needed + optional:
            raise place.error(unknown("table", key, needed + optional))
        if written is not False:
            if repr(written) not in read:
                read[repr(written)] = named_table(written, place / key)
            tables[key] = read[repr(written)]
    for key in needed:
        if key not in tables:
            raise place.error(f"the table {key!r} is missing")
    return tables


def _parameters(
    model: AssessmentModel, file: AssessmentFile, changes: VariantTable, place: Place, is_base: bool
) -> dict[str, Estimated]:
    """The model's parameters, with the priors that the base case and the variant give."""
    parameters = model.parameters()
    for key, table in (file.priors | changes.priors).items():
        where = (place if key in changes.priors else Place(place.file)) / "priors" / key
        if key not in parameters:
            if key in changes.priors or is_base:
                raise where.error(unknown("parameter", key, parameters))
            continue  # the base has it, and this variant does not
        if isinstance(table, dict) and table.keys() == {"start"}:  # it keeps the base's prior
            table = file.priors.get(key, {}) | table
        override = validated(Override, table, where)
        try:
            parameters[key] = override.applied(parameters[key])
        except ValueError as error:
            raise where.error(str(error)) from None
    return parameters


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
    joint: Joint, projection: Projection, variants: Mapping[str, Variant], place: Place
) -> None:
    if is_general(variants[BASE].model, projection):
        raise (place / "joint").error("has no place in a hand-over to single_stock")
    for name in projection.thresholds:
        if name in joint.columns:
            where = place / "projection" / "thresholds" / name
            raise where.error("is the anchovy fit's name too. Give each species' its own")
    for name, variant in variants.items():
        if variant.sampled and variant.model.years != joint.years:
            once(f"{place / 'variants' / name}: has other years, so is not paired with anchovy")


def _check_projection(projection: Projection, variant: Variant, place: Place) -> None:
    years = variant.model.years
    areas = variant.model.settings.areas
    if projection.model and len(areas) > 1:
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
    for name, threshold in projection.thresholds.items():
        where = place / "thresholds" / name
        if not re.fullmatch(r"[a-z][a-z0-9_]*_threshold", name):
            raise where.error("needs a name in lower case that ends in _threshold")
        if not years[0] <= threshold.years[0] <= threshold.years[1] <= years[-1]:
            cause = f"must lie within {years[0]} to {years[-1]}, the years of {variant.name}"
            raise (where / "years").error(cause)
        if threshold.component not in (None, *areas):
            raise (where / "component").error(unknown("component", str(threshold.component), areas))
    for area, excluded in projection.exclude_years.items():
        where = place / "exclude_years" / area
        if area not in areas:
            raise where.error(unknown("component", area, areas))
        is_free = getattr(variant.model.settings, "recruitment", "") == "free"
        if not (area == "south" or is_free or projection.binned):
            raise where.error(f"has no effect: {variant.name} fits its curve within the model")
        if not set(excluded) <= set(years) or len(set(years[:-1]) - set(excluded)) < 3:
            raise where.error(f"must lie within {years[0]} to {years[-1]}, and leave three years")
