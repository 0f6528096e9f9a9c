"""Errors that are meant for users, and where in a file they point."""

import difflib
import json
import re
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

RULE_MODULES = "_mse_rule_"
"""What begins the name under which a user's file of rules is imported."""
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""What a terminal would obey, or the SVG of a chart cannot hold."""
CONTROL_IN_PROSE = re.compile(rf"(?!\t|\r?\n){CONTROL.pattern}")


def printable(text: str) -> str:
    r"""The text with its control characters spelt out, other than tabs and the ends of lines.

    >>> print(printable("\x1b[2Jlow"))
    \x1b[2Jlow
    """
    return CONTROL_IN_PROSE.sub(lambda match: ascii(match[0])[1:-1], text)


def has_control(text: str, pattern: re.Pattern[str] = CONTROL) -> str | None:
    """A message that names the text's first control character, or None if it has none."""
    match = pattern.search(text)
    return match and f"{text[:60]!r} holds the control character {match[0]!a}"


class InputError(ValueError):
    """Something that the user gave is wrong. Nothing has been changed."""

    def __str__(self) -> str:
        return printable(super().__str__())


class RunError(RuntimeError):
    """A run could not finish, or its results are not whole."""

    def __str__(self) -> str:
        return printable(super().__str__())


@dataclass(frozen=True)
class Place:
    """A key in a study file.

    >>> print((Place("study.toml") / "scenarios" / "poor years").error("is empty"))
    study.toml: scenarios."poor years": is empty
    """

    file: str | Path
    keys: tuple[str, ...] = ()

    def __truediv__(self, key: object) -> "Place":
        return Place(self.file, (*self.keys, str(key)))

    def __str__(self) -> str:
        keys = (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key) for key in self.keys)
        return f"{self.file}: {'.'.join(keys)}" if self.keys else str(self.file)

    def error(self, cause: str) -> InputError:
        """An error that names this place."""
        return InputError(f"{self}: {cause}")


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and what would be right.

    >>> unknown("rule", "joint_opm", ["no_catch", "joint_omp"])
    "unknown rule 'joint_opm'. Did you mean 'joint_omp'?"
    """
    names = list(known)
    near = difflib.get_close_matches(name, names, n=1)
    if near:
        return f"unknown {kind} {name!r}. Did you mean {near[0]!r}?"
    if not names:
        return f"unknown {kind} {name!r}. There are none to choose from"
    return f"unknown {kind} {name!r}. Choose from: {abridged(names, 20)}"


def abridged(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def blame(error: BaseException) -> str:
    """An exception in one line, with the last line of the user's code that it passed through."""
    where = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module == "__main__":
            where = f" ({frame.f_code.co_qualname}, line {line})"
        elif module.startswith(RULE_MODULES):
            file = Path(frame.f_globals.get("__file__", ""))  # cloudpickle drops the code's own
            depth = module.count(".") + (file.stem == "__init__")
            where = f" ({'/'.join(file.parts[-depth:])}, line {line})"
    return f"{type(error).__name__}: {' '.join(str(error).split())}{where}"
