"""A folder of dated stores of one study, and `latest`, which names the last whole one."""

import contextlib
import json
import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.errors import InputError, RunError, abridged
from mse_pipeline.inputs import is_url, patiently
from mse_pipeline.statistics import WEIGHTED
from mse_pipeline.store import create, identity, tables
from mse_pipeline.store.location import LATEST, Location
from mse_pipeline.store.reading import open_results, open_statistics
from mse_pipeline.store.status import store_status
from mse_pipeline.study import Plan

_STAMP = "%Y-%m-%dT%H%M%SZ.zarr"
_DATED = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z\.zarr")
_KEYS = ["scenario", "procedure", "statistic"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Changes:
    since: Location
    causes: list[str]
    table: pd.DataFrame
    """Every statistic before and after. One that only one of the runs has is NaN in the other."""

    def largest(self, most: int) -> pd.DataFrame:
        """Those across scenarios that moved, by how many standard errors."""
        moved = self.table[(self.table["scenario"] == WEIGHTED) & (self.table["change"].abs() > 0)]
        size = moved["change"].abs() / moved["standard_error"]
        return moved.loc[size.nlargest(most).index].drop(columns="scenario")

    def __str__(self) -> str:
        lines = [f"Since {self.since.name}: {abridged(self.causes) or 'the same inputs'}."]
        if (largest := self.largest(12)).empty:
            return f"{lines[0]} No statistic of both runs moved, across scenarios."
        table = largest.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([*lines, "The largest moves across scenarios:", table])


class Series:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Location.of(folder)
        if self.folder.holds("zarr.json"):
            raise InputError(f"{self.folder}: is a store, where a folder of dated stores is needed")
        pointer = Location.of(self.folder.path(LATEST))
        self.latest = pointer if _DATED.fullmatch(pointer.name) else None
        if self.latest is None and self.folder.holds(LATEST):
            raise InputError(f"{self.folder}: holds a `{LATEST}` that mse-pipeline did not write")

    def stores(self) -> list[Location]:
        return [
            self.folder / name for name in sorted(self.folder.entries()) if _DATED.fullmatch(name)
        ]

    def unchanged(self, plan: Plan) -> Location | None:
        """The latest store, if it is this plan's. A damaged one must go on to be mended."""
        if (
            self.latest is None
            or not _is_set_up(self.latest)
            or create.changes_since(self.latest, plan)
        ):
            return None
        return self.latest if _is_whole(self.latest, verify=True) else None

    def next_store(self, plan: Plan) -> Location:
        """The newest store, if it is this plan's and so was cut short; otherwise a new one."""
        stores, now = self.stores(), datetime.now(UTC)
        if stores and _is_set_up(stores[-1]) and not create.changes_since(stores[-1], plan):
            return stores[-1]
        if stores:  # names must rise, even within a second or after a clock is put back
            last = datetime.strptime(stores[-1].name, _STAMP).replace(tzinfo=UTC)
            now = max(now, last + timedelta(seconds=1))
        return self.folder / now.strftime(_STAMP)

    def compare(self, store: Location) -> Changes | None:
        """How the statistics have moved since the latest store. Also saved beside `store`."""
        if self.latest is None or self.latest == store:
            return None
        try:
            before = tables.tidy(open_statistics(self.latest.url))
        except (InputError, RunError) as error:  # the new run must still become the latest
            logger.warning("There is no comparison with the last run: %s", error)
            return None
        pair, after = (self.latest, store), tables.tidy(open_statistics(store.url))
        table = before[[*_KEYS, "value"]].rename(columns={"value": "before"})
        table = table.merge(after.rename(columns={"value": "after"}), on=_KEYS, how="outer")
        table["change"] = table["after"] - table["before"]
        table = table[[*_KEYS, "before", "after", "change", "standard_error"]]
        text = table.map(tables.as_text_cell).to_csv(index=False, lineterminator="\n")
        self.folder.write({store.name.replace(".zarr", "-changes.csv"): text.encode()})
        then, now = (json.loads(each.attributes()["identity"]) for each in pair)
        return Changes(self.latest, identity.changes(then, now), table)

    def make_latest(self, store: Location) -> None:
        if store.has_report() and (page := self.folder.read(Location(store.report).name)):
            self.folder.write({f"{LATEST}.html": page})
        else:
            self.folder.remove(f"{LATEST}.html")
        if is_url(self.folder.url) or not _link(Path(self.folder.path(LATEST)), store.name):
            self.folder.write({LATEST: f"{store.name}\n".encode()})


def _link(link: Path, target: str) -> bool:
    """Point a symbolic link at a folder, if that can be done. Windows lets only some users."""
    draft = link.with_name(f"{link.name}.partial")
    try:
        patiently(partial(draft.unlink, missing_ok=True))
        patiently(partial(draft.symlink_to, target, target_is_directory=True))
        with contextlib.suppress(OSError):
            draft.replace(link)
            return True
        # Windows moves nothing over a link to a folder. If we stop here, the next run restores it.
        patiently(partial(link.unlink, missing_ok=True))
        patiently(partial(draft.replace, link))
        return True
    except OSError:
        for stale in (draft, link):  # nor could a file take the link's place
            with contextlib.suppress(OSError):
                if stale.is_symlink():
                    patiently(stale.unlink)
        return False


def open_runs(stores: str | Path | Iterable[str | Path], *, statistics: bool = False) -> xr.Dataset:
    """Several stores along a new dimension `run`: their trajectories, lazily, or their statistics.

    `stores` is a list of stores, or a folder of dated ones. Of a folder, those that did not finish
    whole are left out with a warning. A label that one run lacks is NaN there.
    """
    if isinstance(stores, str | Path):
        found = Series(stores).stores()
        locations = [each for each in found if _is_whole(each)]
        if left_out := [each.name for each in found if each not in locations]:
            logger.warning("%s: left out, as not whole: %s", stores, abridged(left_out))
    else:
        locations = [Location.of(each) for each in stores]
    if not locations:
        raise InputError(f"{stores}: there are no finished dated stores")
    names = [each.name.removesuffix(".zarr") for each in locations]
    if len(set(names)) < len(names):
        names = [each.url for each in locations]
    if len(set(names)) < len(names):
        raise InputError("a store is named twice")
    runs = [(open_statistics if statistics else open_results)(each.url) for each in locations]
    # What describes a label, such as a weight, may differ between runs, or be absent from one.
    described = {name for run in runs for name in run.coords if name not in run.dims}
    plain = [run.reset_coords() for run in runs]
    joined = xr.concat(
        plain,
        pd.Index(names, dtype=object, name="run"),
        data_vars="all",
        join="outer",
        combine_attrs="drop_conflicts",
    ).set_coords(described)
    created = [each.attributes()["created"].removesuffix("+00:00") for each in locations]
    return joined.assign_coords(created=("run", np.array(created, "datetime64[s]")))


def is_dated(store: Location) -> bool:
    return bool(_DATED.fullmatch(store.name)) and store.parent.holds(LATEST)


def _is_set_up(store: Location) -> bool:
    return create.usable_attributes(store) is not None


def _is_whole(store: Location, verify: bool = False) -> bool:
    if not _is_set_up(store):
        return False
    status = store_status(store, verify=verify)
    return status.finished and not status.failed
