"""A rule's parameters at one point of a grid or a search. A key may name one number in a list."""

import copy
from typing import Any

from mse_pipeline.elements import labels_of, whole_name
from mse_pipeline.errors import Place
from mse_pipeline.inputs import TomlTable

_OF_A_POINT = {"survey": 1, "rate": 2}


def with_values(parameters: TomlTable, point: TomlTable, place: Place) -> TomlTable:
    """A rule's parameters with the values of `point`. Places in a list count from 1.

    >>> with_values({"points": [[0, 0], [9, 0.2]]}, {"points[2,rate]": 0.3}, Place(""))
    {'points': [[0, 0], [9, 0.3]]}
    """
    changed = parameters | {key: value for key, value in point.items() if "[" not in key}
    for key, value in point.items():
        if "[" not in key:
            continue
        name = whole_name(key)
        changed[name] = copy.deepcopy(changed.get(name))
        inner: Any = changed
        index: Any = name
        for label in labels_of(key):
            inner = inner[index]
            count = int(label) if label.isdecimal() else _OF_A_POINT.get(label)
            if not (isinstance(inner, list) and count and count <= len(inner)):
                raise place.error(
                    f"{key} is not in `parameters`. A place in a list counts from 1, as in "
                    "points[2,rate] or points[1,survey]"
                )
            index = count - 1
        inner[index] = value
    return changed
