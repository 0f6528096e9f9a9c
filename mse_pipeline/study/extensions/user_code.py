"""A rule that a user wrote: a class in a file beside the study, or one that is given in Python."""

import inspect
import pickle
import re
import threading
import uuid
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from management_procedures import Rule
from mse_pipeline.errors import RULE_MODULES, InputError, Place, blame, unknown
from mse_pipeline.study.extensions.data_files import DataFiles
from mse_pipeline.study.extensions.own_modules import OwnModules

_EXTENDS_NUMBA = re.compile(r"numba\.extending|import .*\bextending|operating_models\.kernel")
"""What registers a function with numba, which no pickle carries."""
_LOADING = threading.Lock()
_originals: weakref.WeakValueDictionary[str, type[Rule]] = weakref.WeakValueDictionary()
"""By token, the classes that this process has sent."""


@dataclass(eq=False)
class UserRule:
    """A user's subclass of `Rule`, which is pickled by value."""

    kind: type[Rule] | None
    """None on a worker, until it is loaded."""
    modules: OwnModules
    hashes: Mapping[str, str]
    """Of its sources."""
    folder: Path = Path()
    """Where its parameters may name files."""
    text: str = ""
    """Its source, if no file holds it."""
    entry: tuple[str, str] | None = None
    """The names of its module and of its class, if a file holds it."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    sent: bytes | None = None
    """On a worker, the pickled class. If it is empty, the worker runs the text of the modules."""

    @property
    def data(self) -> DataFiles:
        """The data files that it names."""
        return self.modules.data

    def load(self) -> type[Rule]:
        """The class. It is not unpickled where the original is, as that would alter it."""
        with _LOADING:
            self.kind = self.kind or _originals.get(self.token) or self._unpacked()
            return self.kind

    def _unpacked(self) -> Any:
        if self.entry and not self.sent:
            return getattr(self.modules.load(self.entry[0]), self.entry[1])
        return pickle.loads(self.sent or b"")

    def __getstate__(self) -> dict[str, Any]:
        sent = self._packed() if self.sent is None else self.sent
        return vars(self) | {
            "kind": None,
            "modules": replace(self.modules, loaded={}),
            "sent": sent,
        }

    def _packed(self) -> bytes:
        from mse_pipeline.study.extensions import by_value

        kind = _originals[self.token] = self.load()
        if any(_EXTENDS_NUMBA.search(source.text) for source in self.modules.sources.values()):
            return b""
        try:
            return by_value.dumps(kind, self.modules)
        except Exception as error:
            if self.entry:
                return b""
            raise InputError(
                f"{kind.__name__} cannot be sent to workers: {error}. Put it in a file beside the "
                "study, or use workers=0"
            ) from None


class RuleFiles:
    """The files of rules that a study names. Each is run once."""

    def __init__(self) -> None:
        self._modules: dict[Path, OwnModules] = {}

    def rule(self, file: Path, written: str, place: Place) -> UserRule:
        """The class in `file` that the study writes as `my_rule.py:MyRule`."""
        written_file, _, class_name = written.rpartition(":")
        name = file.stem.replace(".", "_")
        folder = file.parent.resolve()
        if file not in self._modules:
            self._modules[file] = OwnModules(f"{RULE_MODULES}{uuid.uuid4().hex[:16]}.", folder)
            self._modules[file].add(name, folder / file.name)
        modules = self._modules[file]
        try:
            members = vars(modules.load(name))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise place.error(f"cannot load {written}: {blame(error)}") from None
        modules.read_all()

        classes = {key: value for key, value in members.items() if inspect.isclass(value)}
        if class_name not in classes:
            raise place.error(unknown(f"class in {file.name}", class_name, classes))
        kind = classes[class_name]
        if not issubclass(kind, Rule):
            raise place.error(f"{class_name} must be a subclass of management_procedures.Rule")
        if inspect.isabstract(kind):
            raise place.error(f"{class_name} must define {', '.join(kind.__abstractmethods__)}")

        hashes = {}
        for module, source in modules.sources.items():
            if source.file.is_relative_to(folder):
                key = Path(written_file).parent / source.file.relative_to(folder)
                hashes[key.as_posix()] = source.digest
            else:
                hashes[module] = source.digest
        return UserRule(kind, modules, hashes, folder, entry=(name, class_name))
