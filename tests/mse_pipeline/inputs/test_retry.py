"""Passing errors of the file system are waited out, and lasting ones are raised."""

import errno

import pytest

from mse_pipeline.inputs import retry


def sharing_violation():
    error = OSError("The process cannot access the file")
    error.winerror = 32
    return error


@pytest.mark.parametrize(
    "error", [OSError(errno.ESTALE, "stale"), OSError(errno.EACCES, "held"), sharing_violation()]
)
def test_a_passing_error_is_waited_out(error):
    errors = [error, error]

    def work():
        if errors:
            raise errors.pop()
        return 7

    assert retry.patiently(work) == 7


@pytest.mark.parametrize(("code", "attempts"), [(errno.ENOSPC, 1), (errno.ESTALE, 6)])
def test_a_lasting_error_is_raised(code, attempts, monkeypatch):
    monkeypatch.setattr(retry, "FIRST_PAUSE", 0)
    calls = []

    def work():
        calls.append(code)
        raise OSError(code, "lasting")

    with pytest.raises(OSError, match="lasting"):
        retry.patiently(work)
    assert len(calls) == attempts
