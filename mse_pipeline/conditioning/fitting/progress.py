"""The finished pieces of a fit, kept in its folder so that an interrupted one can go on."""

import io
import json
import zipfile
from typing import Any

import numpy as np

from mse_pipeline.conditioning.equations.inference import Mode, ModeSearch
from mse_pipeline.conditioning.fitting.results import AtMode, Drawn, Peak
from mse_pipeline.store import Location

FOLDER = ".mse-progress"
_TUPLES = {kind.__name__: kind for kind in (AtMode, Drawn, Mode, ModeSearch, Peak)}


class FitProgress:
    """Keeps pieces as `.npz` files, since loading a pickle from a shared folder would run its code.

    A piece is made of arrays and plain values, within dicts, lists and the fit's named tuples.
    """

    def __init__(self, fit: Location, digest: str) -> None:
        self.location = fit / FOLDER / digest[:16]

    def keep(self, name: str, piece: Any) -> None:
        """Write a finished piece."""
        arrays: dict[str, Any] = {}
        layout = json.dumps(_layout(piece, arrays))
        file = io.BytesIO()
        np.savez(file, layout=layout, **arrays)
        self.location.write({f"{name}.npz": file.getvalue()})

    def find(self, name: str) -> Any:
        """The piece of this name, or None if it is absent or damaged."""
        try:
            with np.load(io.BytesIO(self.location.read(f"{name}.npz") or b"")) as arrays:
                return _rebuilt(json.loads(str(arrays["layout"])), arrays)
        except (EOFError, OSError, ValueError, KeyError, zipfile.BadZipFile):
            return None


def _layout(value: Any, arrays: dict[str, Any]) -> tuple[str, Any]:
    """Describe a value for JSON, and add its arrays to `arrays`."""
    if isinstance(value, dict):
        return "dict", {key: _layout(part, arrays) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return type(value).__name__, [_layout(part, arrays) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        key = f"array{len(arrays)}"
        arrays[key] = value
        return "array", key
    return "plain", value


def _rebuilt(layout: tuple[str, Any], arrays: Any) -> Any:
    kind, value = layout
    if kind == "dict":
        return {key: _rebuilt(part, arrays) for key, part in value.items()}
    if kind in ("plain", "array"):
        return value if kind == "plain" else arrays[value]
    parts = [_rebuilt(part, arrays) for part in value]
    return parts if kind in ("list", "tuple") else _TUPLES[kind](*parts)
