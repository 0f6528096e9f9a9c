"""The objects in a file that R saved.

Only what is asked for is converted. A fit holds functions and pointers beside its draws, and
`rdata` fails to convert many of those.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats.refusals import RefusalError, import_extra, require_room, unpacked
from mse_pipeline.inputs.text import as_unicode

HOW_TO_SAVE = "Save the table alone from R, as in saveRDS(as.data.frame(x), 'table.rds')"
_MOST_OBJECTS = 3000
"""In a workspace. `rdata` recurses once for each."""


def parse_r(file: InputFile, data: bytes) -> "RObject":
    """The object in an .rds file, or the workspace in an .RData file."""
    parser = import_extra("rdata").parser
    constructors = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        constructors[name] = partial(_expand_sequence, constructors[name])
    content = unpacked(file, data)
    depth = sys.getrecursionlimit()
    sys.setrecursionlimit(depth + _MOST_OBJECTS)
    try:
        return RObject(parser.parse_data(content, altrep_constructor_dict=constructors).object)
    except (NotImplementedError, ValueError) as error:  # such as compiled code
        raise RefusalError(
            f"is damaged, or holds what only R can read ({error}). {HOW_TO_SAVE}"
        ) from None
    finally:
        sys.setrecursionlimit(depth)


def _expand_sequence(constructor: Any, state: Any) -> Any:
    """R saves a sequence such as 1:n by its length, start and step, however long it is."""
    require_room(state.value[0])
    return constructor(state)


@dataclass(frozen=True)
class RObject:
    """A node of the tree that `rdata` parses."""

    node: Any

    @property
    def kind(self) -> str:
        """R's own name for its type, such as VEC for a list or REAL for numbers."""
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        """Its attributes by name. Those of an S4 object are its slots."""
        return dict(_pairs(self.node.attributes))

    def labels(self, attribute: str) -> list[str]:
        """An attribute's values as text, or none if it is absent."""
        return self.attributes[attribute].texts if attribute in self.attributes else []

    def is_a(self, name: str) -> bool:
        """Whether it has this class."""
        return name in self.labels("class")

    @cached_property
    def parts(self) -> list["RObject"]:
        """The elements of a list."""
        return [RObject(node) for node in self.node.value] if self.kind == "VEC" else []

    @cached_property
    def members(self) -> dict[str, "RObject"]:
        """What a workspace, list or S4 object holds, by name or else by position."""
        if self.kind == "S4":
            return self.attributes
        if self.kind == "LIST":
            return dict(_pairs(self.node))
        names = self.labels("names") or [""] * len(self.parts)
        members: dict[str, RObject] = {}
        for k, (name, part) in enumerate(zip(names, self.parts, strict=False), 1):
            members[name if name and name not in members else f"{name}{k}"] = part
        return members

    @property
    def texts(self) -> list[str]:
        """Its values as text."""
        if self.kind == "STR":
            return [_text(string.value) for string in self.node.value]
        return [f"{number:.15g}" for number in self.numbers.ravel()] if self.is_numeric else []

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("REAL", "INT") and not self.is_a("factor")

    @property
    def shape(self) -> tuple[int, ...]:
        if "dim" in self.attributes:
            return tuple(map(int, self.attributes["dim"].node.value))
        return (len(self.node.value),) if self.kind in ("REAL", "INT", "LGL", "STR") else ()

    @property
    def numbers(self) -> NDArray[np.float64]:
        """Its values in their shape, with NaN for NA."""
        values = self.node.value
        require_room(values.size)
        if self.is_a("integer64"):  # whole numbers in the bits of doubles, the lowest for NA
            values = np.ma.masked_equal(values.astype(float).view(np.int64), -(2**63))
        return np.reshape(np.ma.filled(values.astype(float), np.nan), self.shape, order="F")

    @property
    def cells(self) -> NDArray[Any]:
        """Numbers, or else text, in which a missing value is empty."""
        if self.is_numeric:
            return self.numbers
        if self.kind == "STR":
            texts = [text.strip() for text in self.texts]
        elif self.kind in ("INT", "LGL"):
            levels = self.labels("levels") if self.kind == "INT" else ["True", "False"]
            texts = ["" if code is None else levels[code - 1] for code in self.node.value.tolist()]
        else:
            texts = ["an R object"] * len(self.parts)
        return np.array(texts, object).reshape(self.shape or -1, order="F")

    @cached_property
    def dimnames(self) -> list[list[str]]:
        """The labels along each dimension, which may be none."""
        given = self.attributes["dimnames"].parts if "dimnames" in self.attributes else []
        return [labels.texts for labels in given] + [[]] * (len(self.shape) - len(given))

    @property
    def dims(self) -> list[str]:
        """The names of its dimensions, if it has any."""
        return self.attributes["dimnames"].labels("names") if "dimnames" in self.attributes else []

    @property
    def size(self) -> int:
        """How many numbers it holds, at any depth."""
        if self.is_numeric:
            return len(self.node.value)
        return sum(member.size for member in self.members.values())


def _pairs(node: Any) -> Iterator[tuple[str, RObject]]:
    """The names and values of one of R's linked lists, before conversion."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        yield _text(symbol.value.value) if symbol else "", RObject(node.value[0])
        node = node.value[1]


def _text(data: bytes | None) -> str:
    return str(as_unicode(data).unicode_markup) if data else ""
