"""Paths and fsspec URLs."""

import functools
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fsspec

from mse_pipeline.errors import InputError

_EXTRAS = {"s3": "s3", "s3a": "s3"}
# Before the @, Azure has a container, and the others a plain user's name.
_NAME_A_USER = re.compile(r"abfss?|wasbs?|az|adl|s?ftps?|ssh|smb|(web)?hdfs")
_lasting = functools.cache(fsspec.filesystem)


def is_url(address: str) -> bool:
    """Whether an address has a scheme, and so is no plain path."""
    return "://" in address


def without_credentials(url: str) -> str:
    """An address without its password and its query, in a form that can be shown.

    >>> without_credentials("https://me:secret@host/api?token=x")
    'https://...@host/api?...'
    """
    shown = without_login(url)
    parts = urlsplit(f"/{shown.partition('://')[2].lstrip('/')}")
    # A short query with no `=` is a pattern of files, such as chain?.csv.
    if "=" in parts.query + parts.fragment or len(parts.query) >= 16:
        return re.sub(r"([?#]).*", r"\1...", shown, flags=re.DOTALL)
    return shown


def without_login(url: str) -> str:
    """An address without what stands before its @. It may be a chain, as in zip::https://host."""
    for match in re.finditer(r"([a-z0-9]+)://", url, re.IGNORECASE):
        scheme = match[1].lower()
        rest = url[match.end() :]
        parts = urlsplit("//" + re.sub(r"[^!-~]|[][]", "_", rest))  # it would refuse these
        if parts.username is None:  # but a password may hold a slash, which ends the host
            has_login = ":" in parts.netloc.replace("::", "") and "@" in rest
        else:
            has_login = parts.password is not None or not _NAME_A_USER.fullmatch(scheme)
        if has_login and scheme != "github":  # which has owner:repository@commit
            login, _, host = rest.rpartition("@")
            in_query = re.search("[?#].*=", login)
            return f"{url[: match.end()]}...@{'...' if in_query else host}"
    return url


def refuse_credentials_in_address(address: str) -> None:
    """Refuse an address with a password or a query, since addresses are stored and logged."""
    url = address if "://" in address else f"tcp://{address}"  # as Dask reads a bare host
    shown = without_credentials(url)
    if shown != url:
        raise InputError(
            f"{shown}: an address may not hold credentials or a query. "
            "Set credentials in the environment, such as AWS_SECRET_ACCESS_KEY"
        )


def checked_url(url: str) -> str:
    """A URL with no final slash, unless it holds credentials or cannot be used here."""
    refuse_credentials_in_address(url)
    try:
        filesystem(url)
    except (ImportError, ValueError) as error:
        extra = _EXTRAS.get(url.partition("://")[0])
        cause = f"install the extra `{extra}`: pip install '.[{extra}]'" if extra else error
        raise InputError(f"{url}: cannot be used: {cause}") from None
    return url.rstrip("/")


def absolute(address: str | Path) -> str:
    """An address that means the same to every worker."""
    text = str(address)
    if not is_url(text):
        return str(Path(text).expanduser().resolve())
    if text.startswith("file://"):
        return absolute(fsspec.core.strip_protocol(text))
    return checked_url(text)


def filesystem(address: str) -> Any:
    """The fsspec file system that holds an address."""
    if not is_url(address):
        return _lasting("file")
    if address.startswith("memory://"):
        return _lasting("memory")
    # Other processes write there too, so a remembered listing would be wrong.
    return fsspec.core.url_to_fs(address, use_listings_cache=False)[0]
