"""Numbers as people write them. A file's decimal mark is taken from the cells that show it."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

Cell = str | float

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "-", "\u2013", "\u2014"}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([ \u00a0\u2009\u202f][0-9]{3})+([.,][0-9]*)?")
_NO_LETTER = re.compile(r"\A([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})\Z")  # Fortran's 1.5-105
_FORMS = {
    "whole": r"[0-9]+(e[+-]?[0-9]+)?",
    **{
        f"{mark}{form}": pattern.replace("M", re.escape(mark)).replace("G", re.escape(other))
        for form, pattern in (
            ("or thousands", r"[1-9][0-9]{0,2}M[0-9]{3}"),
            ("decimal", r"([0-9]+M[0-9]*|M[0-9]+)(e[+-]?[0-9]+)?"),
            ("grouped", r"[1-9][0-9]{0,2}((G[0-9]{3})+M[0-9]*|(G[0-9]{3}){2,})"),
        )
        for mark, other in (".,", ",.")
    },
}
_NAMES = list(_FORMS)
_NUMBER = re.compile(
    "[+-]?(?:" + "|".join(f"(?P<_{k}>{p})" for k, p in enumerate(_FORMS.values())) + ")"
)


def as_cell(value: object) -> Cell:
    """A value from a library as a number, or else as text, in which a missing value is empty."""
    if isinstance(value, int | float | np.number) and not isinstance(value, bool | np.timedelta64):
        return float(value)
    return "" if value is None or type(value).__name__ == "NAType" else str(value).strip()


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank, or has a mark such as NA."""
    return cell.lower() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return not isinstance(cell, str) or _form(cell)[1] is not None


def is_word(cell: Cell) -> bool:
    """Whether a cell is neither a number nor missing."""
    return not (is_number(cell) or is_missing(cell))


def _form(text: str) -> tuple[str, str | None]:
    match = _NUMBER.fullmatch(text)
    if not match:
        text = text.lower().replace("d", "e").replace("\u2212", "-")
        if _SPACED.fullmatch(text):
            text = "".join(text.split())
        text = _NO_LETTER.sub(r"\1e\2", text)
        match = _NUMBER.fullmatch(text)
    return text, _NAMES[int(str(match.lastgroup)[1:])] if match else None


@dataclass(frozen=True)
class Convention:
    """How one file writes its numbers."""

    decimal: str | None = "."
    """None if nothing shows which."""
    grouped: bool = False
    """The other mark is known to separate thousands."""

    @classmethod
    def of(cls, cells: Iterable[Cell], usual: str | None) -> "Convention":
        """The convention that some cells show. `usual` is the decimal mark if none does.

        >>> Convention.of(["1,234", "0,5"], ".").read("1,234")
        1.234
        >>> Convention.of(["1,234", "2,345.6"], ".").read("1,234")
        1234.0
        """
        forms = Counter(_form(cell)[1] for cell in cells if isinstance(cell, str))
        sure = {mark: forms[f"{mark}decimal"] + forms[f"{mark}grouped"] for mark in ".,"}
        decimal = max(sure, key=sure.__getitem__) if any(sure.values()) else usual
        return cls(decimal, bool(forms[f"{decimal}grouped"]))

    def read(self, cell: Cell) -> float:
        """A cell's number. Raises `ValueError`, with what to tell the user."""
        text, form = _form(cell) if isinstance(cell, str) else (repr(float(cell)), "whole")
        if form is not None and form != "whole" and form[0] != self.decimal:
            if form[1:] != "or thousands":
                raise ValueError(f"found {cell!r}, but the decimal mark here is {self.decimal!r}")
            if not self.grouped:
                raise ValueError(
                    f"found {cell!r}, which may be {text.replace(',', '.')} or "
                    f"{text.replace(form[0], '')}. Say which mark is the decimal one, with the "
                    'setting decimal = "," or "." (the flag --decimal)'
                )
        if form != "whole":
            text = text.replace("." if self.decimal == "," else ",", "").replace(",", ".")
        value = math.nan if form is None else float(text)
        if not math.isfinite(value):
            shown = "nothing" if cell == "" else repr(cell) if isinstance(cell, str) else cell
            raise ValueError(f"found {shown}, where a number is needed")
        return value
