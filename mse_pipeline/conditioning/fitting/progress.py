"""The finished pieces of a fit, kept in its folder so that an interrupted one can go on."""

import io
import json
import zipfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from mse_pipeline.store import Location

FOLDER = ".mse-progress"


class Progress:
    """Pieces are arrays and plain values, within dicts, lists and the named tuples in `kinds`.

    They are not pickled, since loading a pickle from a shared folder would run its code.
    """

    def __init__(self, fit: Location, digest: str, kinds: Iterable[type]) -> None:
        self.location, self.kinds = fit / FOLDER / digest[:16], {k.__name__: k for k in kinds}

    def keep(self, name: str, piece: Any) -> None:
        arrays: dict[str, Any] = {}
        layout, file = json.dumps(self._described(piece, arrays)), io.BytesIO()
        np.savez(file, layout=layout, **arrays)
        self.location.write({f"{name}.npz": file.getvalue()})

    def find(self, name: str) -> Any:
        """None if it is absent or damaged."""
        try:
            with np.load(io.BytesIO(self.location.read(f"{name}.npz") or b"")) as arrays:
                return self._rebuilt(json.loads(str(arrays["layout"])), arrays)
        except (EOFError, OSError, ValueError, KeyError, zipfile.BadZipFile):
            return None

    def _described(self, value: Any, arrays: dict[str, Any]) -> tuple[str, Any]:
        if isinstance(value, dict):
            return "dict", {key: self._described(each, arrays) for key, each in value.items()}
        if isinstance(value, tuple | list):
            return type(value).__name__, [self._described(each, arrays) for each in value]
        if isinstance(value, np.ndarray | np.generic):
            arrays[key := f"array{len(arrays)}"] = value
            return "array", key
        return "plain", value

    def _rebuilt(self, described: tuple[str, Any], arrays: Any) -> Any:
        kind, value = described
        if kind == "dict":
            return {key: self._rebuilt(each, arrays) for key, each in value.items()}
        if kind in ("plain", "array"):
            return value if kind == "plain" else arrays[value]
        parts = [self._rebuilt(each, arrays) for each in value]
        return parts if kind in ("list", "tuple") else self.kinds[kind](*parts)
