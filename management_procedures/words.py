"""Names as a person would say them."""

import re

_CAPITALS = {"tac", "f", "msy", "omp", "ices", "ssb", "cts", "wts", "cv", "sd", "m"}


def spoken(name: str) -> str:
    """
    >>> spoken("sardine_tac[west]"), spoken("biomass[cts,*] / f_msy")
    ('sardine TAC (west)', 'biomass (CTS) / F MSY')
    """
    name = re.sub(r"\[\*(,\*)*\]|,\*(?=[,\]])|(?<=\[)\*,", "", name)
    name = re.sub(r"\[([^][]*)\]", lambda part: f" ({part[1].replace(',', ', ')})", name)
    words = re.split(r"([^A-Za-z0-9]+)", name.replace("_", " "))
    return "".join(each.upper() if each in _CAPITALS else each for each in words)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """
    >>> percent(0.0869)
    '8.69%'
    """
    return f"{100 * share:.6g}%"
