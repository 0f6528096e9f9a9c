"""What no input may be, whatever it is for: too deep, too large, or not printable."""

import contextlib
import re
from collections.abc import Iterator, Mapping

from mse_pipeline.errors import CONTROL, CONTROL_IN_PROSE, InputError, Place, has_control

MOST_LEVELS = 32
MOST_DIGITS = 300
"""Of a whole number. A few more would overflow a float."""

TOO_DEEP = f"has lists or tables nested more than {MOST_LEVELS} deep"
TOO_LONG = f"has a number of more than {MOST_DIGITS} digits"
BACKSLASH = (
    "Between double quotes, a backslash begins a code. To keep it, write it twice or use single "
    "quotes, as in '\\beta'"
)
_NO_FLOAT_NEEDS = 1100  # digits
_PROSE = ("description", "posterior_origin", "data_origin")


def is_too_long(text: str) -> bool:
    """Whether a text holds a number with too many digits."""
    return any(len(digits) > MOST_DIGITS for digits in re.findall(r"\d+", text))


def require_short_numbers(text: str, path: object) -> None:
    """Refuse an endless run of digits, on which Python's `int` would fail within some parser."""
    # Such a run fills a piece of half its length, and testing pieces is quicker than a search.
    half = _NO_FLOAT_NEEDS // 2
    if any(text[start : start + half].isdecimal() for start in range(0, len(text) - half, half)):
        run = re.search(rf"(?<![0-9])[0-9]{{{_NO_FLOAT_NEEDS}}}", text)
        if run:
            line = text.count("\n", 0, run.start()) + 1
            raise InputError(f"{path}: line {line}: {TOO_LONG}")


@contextlib.contextmanager
def within_floats(source: object) -> Iterator[None]:
    """Turn an overflow in a reader's arithmetic, even of finite numbers, into an `InputError`."""
    import numpy as np

    try:
        with np.errstate(over="raise"):
            yield
    except ArithmeticError as error:
        raise InputError(
            f"{source}: holds a number too large or too small to compute with ({error}). Look "
            "for a damaged value, or a code for a missing one"
        ) from error


def require_bounded(table: object, place: Place) -> None:
    """Refuse a TOML table that is nested too deeply, or has too long a whole number."""
    for value, keys in _values(table, (), 0, place):
        if isinstance(value, int) and abs(value) >= 10**MOST_DIGITS:
            raise Place(place.file, (*place.keys, *keys)).error(TOO_LONG)


def require_plain_text(table: object, place: Place) -> None:
    """Refuse control characters. Prose, and text for a cluster or a rule, may have line breaks."""
    for value, keys in _values(table, (), 0, place):
        if not isinstance(value, str):
            continue
        to_rule = keys[:3:2] == ("procedures", "parameters")
        handed_on = to_rule or keys[:2] == ("cluster", "arguments")
        prose = not isinstance(value, _Key) and (handed_on or keys[-1] in _PROSE)
        cause = has_control(value, CONTROL_IN_PROSE if prose else CONTROL)
        if cause:
            raise Place(place.file, keys).error(f"{cause}. {BACKSLASH}")


class _Key(str):
    pass


def _values(
    value: object, keys: tuple[str, ...], depth: int, place: Place
) -> Iterator[tuple[object, tuple[str, ...]]]:
    """Every key and every single value, with the keys that lead to it."""
    if depth > MOST_LEVELS:
        raise Place(place.file, (*place.keys, *keys[:3])).error(TOO_DEEP)
    if isinstance(value, Mapping):
        for key, member in value.items():
            yield _Key(key) if isinstance(key, str) else key, keys
            yield from _values(member, (*keys, str(key)), depth + 1, place)
    elif isinstance(value, list | tuple):
        for member in value:
            yield from _values(member, keys, depth + 1, place)
    else:
        yield value, keys
