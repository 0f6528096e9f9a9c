"""Paths and fsspec URLs."""

import functools
from pathlib import Path
from typing import Any

import fsspec

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.credentials import without_credentials as without_credentials

_EXTRAS = {"s3": "s3", "s3a": "s3"}
_lasting = functools.cache(fsspec.filesystem)


def is_url(address: str) -> bool:
    return "://" in address


def refuse_credentials_in_address(address: str) -> None:
    """Addresses are stored and logged, so none may hold a credential."""
    url = address if is_url(address) else f"tcp://{address}"  # as Dask reads a bare host
    if (shown := without_credentials(url)) != url:
        raise InputError(
            f"{shown}: an address may not hold credentials or a query. "
            "Set credentials in the environment, such as AWS_SECRET_ACCESS_KEY"
        )


def checked_url(url: str) -> str:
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
    if not is_url(text := str(address)):
        return str(Path(text).expanduser().resolve())
    if text.startswith("file://"):
        return absolute(fsspec.core.strip_protocol(text))
    return checked_url(text)


def filesystem(address: str) -> Any:
    if not is_url(address):
        return _lasting("file")
    if address.startswith("memory://"):
        return _lasting("memory")
    # Other processes write there too, so a remembered listing would be wrong.
    return fsspec.core.url_to_fs(address, use_listings_cache=False)[0]
