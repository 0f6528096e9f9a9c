"""A tuning's folder. Its verdict, candidates and chart always belong together."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mse_pipeline.errors import InputError
from mse_pipeline.inputs import once, patiently
from mse_pipeline.store import Location, as_text_cell, claimed, records

VERDICT = "tuned.toml"
CANDIDATES = "candidates.csv"
CHART = "candidates.png"
_SO_FAR = "unfinished-candidates.csv"
_NOT_SOLVED = "not-solved"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Folder:
    """Where a tuning is saved."""

    path: Path

    def check(self) -> None:
        """Refuse a file in its place, a tuning in a newer format, or files that are the user's."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, where a folder is needed")
        self._holds_a_solution()
        if (self.path / records.DRAFT).exists():  # a tuning was cut short while it was saved
            return
        for name in (VERDICT, CANDIDATES, CHART):
            if (self.path / name).exists() and not self._is_ours(name):
                raise InputError(
                    f"{self.path / name}: was not written by a tuning, and would be replaced. "
                    "Move it away, or choose another --out"
                )

    def open(self) -> None:
        """Find out before the search whether its result can be kept."""

        def probe() -> None:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()

        try:
            patiently(probe)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None
        if (self.path / records.DRAFT).exists():
            with claimed(Location.of(self.path)):
                records.restore(self.path, VERDICT)

    def save_progress(self, candidates: pd.DataFrame) -> None:
        """Write the candidates so far. One attempt is enough: the next round writes them again."""
        file = self.path / (_SO_FAR if (self.path / VERDICT).exists() else CANDIDATES)
        draft = self.path / f".{_SO_FAR}"
        try:
            draft.write_bytes(_as_csv(candidates))
            draft.replace(file)
        except OSError as error:
            once(f"{file}: cannot be written: {error.strerror}. The search goes on")
            with contextlib.suppress(OSError):
                draft.unlink()

    def save(
        self,
        verdict: str,
        candidates: pd.DataFrame,
        draw: Callable[[Path], None],
        about: Mapping[str, Any],
    ) -> None:
        """Write all three files. Those of a failed search are set beside an earlier solution."""
        table = _as_csv(candidates)
        about = records.provenance(candidates_sha256=records.checksum(table), **about)

        def write(draft: Path) -> None:
            (draft / VERDICT).write_bytes(records.with_footer(verdict, about).encode())
            (draft / CANDIDATES).write_bytes(table)
            draw(draft / CHART)

        with claimed(Location.of(self.path)):
            worse = about["outcome"] != "solved" and self._holds_a_solution()
            home = self.path / _NOT_SOLVED if worse else self.path
            try:
                records.publish(home, VERDICT, write, [])
            except records.UnplacedError as error:
                logger.warning("%s", error)
                return
            with contextlib.suppress(OSError):
                (self.path / _SO_FAR).unlink()
            if worse:
                logger.warning(
                    "%s is an earlier search's solution, and is kept", self.path / VERDICT
                )
            else:
                records.discard(self.path / _NOT_SOLVED, VERDICT)
            logger.info("The candidates are in %s", home)

    def _is_ours(self, name: str) -> bool:
        """Whether a tuning wrote a file. The candidates vouch for their chart."""
        file = self.path / (CANDIDATES if name == CHART else name)
        mark = b" replicates.\n# Posterior: " if name == VERDICT else b",meets_limits,"
        return file.is_file() and mark in patiently(file.read_bytes).replace(b"\r", b"")

    def _holds_a_solution(self) -> bool:
        file = self.path / VERDICT
        if not file.is_file():
            return False
        text, _ = records.split_footer(patiently(file.read_bytes), file)
        return "\n[procedures." in text


def _as_csv(candidates: pd.DataFrame) -> bytes:
    return candidates.rename(columns=as_text_cell).to_csv(index=False).encode()
