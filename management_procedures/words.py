"""Names as a person would say them."""

import re

_CAPITALS = {"tac", "f", "msy", "omp", "ices", "ssb", "cts", "wts", "cv", "sd", "m"}


def spoken(name: str) -> str:
    """A variable's name as it is written in a sentence.

    >>> spoken("sardine_tac[west]"), spoken("biomass[cts,*] / f_msy")
    ('sardine TAC (west)', 'biomass (CTS) / F MSY')
    """
    name = re.sub(r"\[\*(,\*)*\]|,\*(?=[,\]])|(?<=\[)\*,", "", name)
    name = re.sub(r"\[([^][]*)\]", lambda part: f" ({part[1].replace(',', ', ')})", name)
    words = re.split(r"([^A-Za-z0-9]+)", name.replace("_", " "))
    return "".join(word.upper() if word in _CAPITALS else word for word in words)


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """A share as a percentage.

    >>> percent(0.0869)
    '8.69%'
    """
    return f"{100 * share:.6g}%"
