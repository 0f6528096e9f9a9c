"""Recognising a credential, so that it is never stored, logged, scheduled or reported."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mse_pipeline.errors import Place

# Before the @, Azure has a container, GitHub a repository, and the others a plain user's name.
_NAMED_FIRST = r"(?:abfss?|wasbs?|az|adl|s?ftps?|ssh|smb|(?:web)?hdfs)://[^/@:]*@|github://"
_USER = re.compile(
    rf"(?<![a-z0-9])(?!{_NAMED_FIRST})([a-z0-9]+://)(?:[^/:]*:(?!:).*|[^/]+)@(?!sha256:)",
    re.IGNORECASE,
)
_QUERY = re.compile(r"([?#]).*=.*|(\?)[\w%+/.-]{16,}$")
_IN_QUERY = re.compile(r"(?:^|[?&#;])([\w.-]+)=(?![$&\s]|$)")

_SECRET_NAME = re.compile(
    r"(password|passwd|passphrase|secret|token|credentials?|authorization)(_|\d*$)"
    r"|(secret|access|account|api|app|private|auth|license|licence|encryption|signing|master|shared"
    r"|subscription|storage|client|customer|service|session|admin|sas)_?keys?(_id)?(_|\d*$)"
    r"|(^|_)(pass|pw|pat|sas|auth|cookie|bearer|passwords|signature)$|_pwd$|auth_string$"
)
# A name that ends so says where a secret is, or how it is used.
_ABOUT_A_SECRET = re.compile(
    r"_(files?|path|dir|directory|names?|ref|env|var|url|uri|endpoint|arn|type|mode|method|source"
    r"|provider|helper|process|command|ttl|timeout|lifetime|expiry|length|limit|count|size|rate"
    r"|namespace|version|header|enabled|required|stdin|policy|cache)$"
    r"|^(no|use|with|ask|max|min|num|enable|disable)_|pull_secret$|^(first|second|one|single)_pass$"
)
_PLAIN_KEY = re.compile(
    r"(sort|partition|cache|public|pub|primary|foreign|hash|group|label|tag|topology|index|row"
    r"|object|s3|host|routing|idempotency|project|config)_key$"
)
_PLAIN_VALUE = re.compile(
    r"|true|false|yes|no|on|off|[01]|none|null|anon|cloud|cache|browser|google_default"
    r"|[$`{<%].*|(bearer|basic|token) +\$.*|(~|\.\.?)?(/[\w.-]{1,24})+/?|[a-z]:[\\/].*"
    r"|[\w./~-]+\.(json|pem|key|crt|txt|ya?ml|env)",
    re.IGNORECASE | re.DOTALL,
)
_VALUE = r"""(?:\\?["'])?(?=((?:(?:bearer|basic|token) +)?[^\s"';&]*))"""
_ASSIGNMENT = re.compile(rf"""(?<![\w.-])([\w.-]+)["']?\s*=\s*{_VALUE}""", re.IGNORECASE)
_SETTINGS = [
    _ASSIGNMENT,
    *(
        re.compile(before + _VALUE, re.IGNORECASE)
        for before in (
            r"""(?<![\w./${-])([\w-]+)(?:["']\s*:\s*|: +)""",  # JSON, or a header
            r"(?<!\S)(--[\w-]+) +(?!-)",
            r"\b(?:setenv|set(?: +-\w+)?) +([\w.]+) +",
        )
    ),
]
_UNMISTAKABLE = re.compile(
    r"-----BEGIN [A-Z ]*PRIVATE KEY|\b(?:A[KS]IA[A-Z0-9]{16}\b|gh[pousr]_\w{20}|github_pat_\w{20}"
    r"|glpat-[\w-]{20}|xox[abp]-[\w-]{10}|(?:hf|pnu|pnb)_[A-Za-z0-9]{30}|eyJ[\w-]{10,}\.eyJ)"
)
_LOGIN = re.compile(
    r"""(?:\bcurl\b[^\n;|]* (?:-u|--user)[ =]*[^\s:]+:|\b(?:sshpass|login)\b[^\n;|]* -p *)"""
    r"""["']?[^\s$`"']"""
)


def without_credentials(url: str) -> str:
    """
    >>> without_credentials("https://me:secret@host/api?token=x")
    'https://...@host/api?...'
    """
    return _QUERY.sub(r"\1\2...", _USER.sub(r"\1...@", url))


def refuse_credentials(value: Any, place: Place, name: str = "") -> None:
    """Refuse a credential at any depth of a table. The message holds no part of it."""
    for where, what in _found(value, place, name):
        raise where.error(
            f"{what} looks like a credential, and the study's text is stored with its results. "
            'Set it in the environment. In [cluster.arguments], write { from_env = "NAME" }'
        )


def refuse_credentials_in_text(text: str, place: Place) -> None:
    """Comments and descriptions are stored too. In such prose, only a clear case counts."""
    for number, line in enumerate(text.split("\n"), 1):
        comment = line.partition("#")[2]
        settings = [name for name, value in _ASSIGNMENT.findall(comment) if _is_secret(name, value)]
        for what in (*_in_addresses(line), *(n for n in settings if "_" in n or n.isupper())):
            raise place.error(
                f"line {number}: {what} looks like a credential, and the study's text is stored "
                "with its results. Set it in the environment"
            )


def _found(value: Any, place: Place, name: str) -> Iterator[tuple[Place, str]]:
    if isinstance(value, Mapping):
        # Kubernetes and ECS give a variable as a name and a value.
        named = next((v for k, v in value.items() if k.lower() in ("name", "key")), name)
        for key, each in value.items():
            yield from _found(each, place / key, str(named) if key.lower() == "value" else key)
    elif isinstance(value, list | tuple):
        for before, each in zip((None, *value), value, strict=False):
            follows = isinstance(before, str) and re.fullmatch(r"--[\w-]+|[A-Z_]+", before)
            is_value = follows and not re.fullmatch(r"-.*|[A-Z]+_[A-Z_]+", str(each))
            yield from _found(each, place, str(before) if is_value else name)
    elif isinstance(value, str | int) and _is_secret(name, str(value)):
        yield place, name
    elif isinstance(value, str):
        yield from ((place, what) for what in _in_addresses(value))
        yield from [(place, "a login")] * bool(_LOGIN.search(value))
        for pattern in _SETTINGS:
            yield from ((place, n) for n, given in pattern.findall(value) if _is_secret(n, given))


def _in_addresses(text: str) -> Iterator[str]:
    if _UNMISTAKABLE.search(text):
        yield "a key"
    for word in re.findall(r"""[^\s"']+""", text):
        if (user := _USER.search(word)) and not re.search(r"(://|:)\$[^:]*@$", user[0]):
            yield "the part of an address before its @"
        for name in _IN_QUERY.findall(word) if "://" in word or "&" in word else ():
            if name.lower() in ("sig", "key") or _is_secret(name, "x"):
                yield f"{name} in an address"


def _is_secret(name: str, value: str) -> bool:
    """
    >>> [_is_secret(name, "x") for name in ("AccountKey", "secretName", "key", "WANDB_KEY")]
    [True, False, False, True]
    """
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name).strip("_").lower()
    if _PLAIN_VALUE.fullmatch(value) or _ABOUT_A_SECRET.search(words):
        return False
    variable = name.isupper() and words.endswith("_key") and not _PLAIN_KEY.search(words)
    return variable or bool(_SECRET_NAME.search(words))
