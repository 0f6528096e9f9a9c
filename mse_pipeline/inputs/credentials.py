"""Keeping credentials out of what is stored, logged, scheduled or reported.

They can be in two places: in the table `[cluster]`, which is never stored, and in an address,
which is refused.
"""

import re
from collections.abc import Iterator

from mse_pipeline.errors import Place
from mse_pipeline.inputs.addresses import without_credentials, without_login
from mse_pipeline.inputs.toml import TomlTable, with_paths_escaped

_SIGNED = re.compile(
    r"[?&#;][\w.-]*(sig|signature|key|token|secret|pass|password|credential|auth)=", re.IGNORECASE
)
_CLUSTER_IN_A_COMMENT = re.compile(r"^[ \t]*#[# \t]*\[*cluster *[].=].*(\n[ \t]*#.*)*\n?", re.M)


def text_to_store(text: str, table: TomlTable, place: Place) -> str:
    """A TOML file's text without its `[cluster]`, even one that is commented out.

    What is left may not hold an address with a password or a signature, even in a comment.
    """
    stored = text
    if "cluster" in table:
        import tomlkit

        document = tomlkit.parse(with_paths_escaped(text))
        del document["cluster"]
        stored = document.as_string()
    stored = _CLUSTER_IN_A_COMMENT.sub("", stored)
    for url in re.findall(r"""[a-zA-Z0-9]+://[^\s"']+""", stored):
        if without_login(url) != url or _SIGNED.search(url):
            line = text.count("\n", 0, text.find(url)) + 1
            raise place.error(
                f"line {line}: an address may not hold credentials, since this file's text is "
                "stored with its results. Set them in the environment"
            )
    return stored


def without_values(message: object, values: object) -> str:
    """A library's message, without any of the values that it was given, or any part of them."""
    texts = set(_texts(values))
    words = {word for text in texts for word in re.split(r"""[\s"'=:;,&@]+""", text)}
    cleaned = re.sub(r"\S+://\S+", lambda url: without_credentials(url[0]), str(message))
    for secret in sorted(texts | words, key=len, reverse=True):
        if len(secret) > 3:
            cleaned = re.sub(re.escape(secret), "...", cleaned, flags=re.IGNORECASE)
    given = "\n".join(texts).lower()
    return re.sub(r"\w{4,}", lambda word: "..." if word[0].lower() in given else word[0], cleaned)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _texts(item)
    elif not isinstance(value, bool):
        yield str(value)
