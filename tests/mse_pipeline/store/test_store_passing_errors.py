"""Errors that pass, and Windows' ways with links, do not end a run."""

import builtins
import errno
import io
import os
import random
import re
from pathlib import Path

import pytest

import mse_pipeline as mse
from flows.cli import main
from mse_pipeline.inputs import retry
from tests.studies import PLAIN, plain_study

STUDY = f'keep = ["catch"]\n{PLAIN}\n[statistics.catch]\nkind = "level"\nvariable = "catch"\n'


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EACCES])
def test_any_use_of_a_file_may_fail_once(tmp_path, monkeypatch, code):
    study, out, chance, failed = (
        plain_study(tmp_path, text=STUDY),
        tmp_path / "out",
        random.Random(code),
        set(),
    )
    out.mkdir()

    def flaky(real):
        def call(*arguments, **keywords):
            file = re.sub(r"\w{32}", "", str(arguments[real.__name__ == "replace"]))  # any draft
            if file.startswith(f"{out}/") and file not in failed and chance.random() < 0.5:
                failed.add(file)
                raise OSError(code, os.strerror(code))
            return real(*arguments, **keywords)

        return call

    monkeypatch.setattr(retry, "FIRST_PAUSE", 0)
    flags = [f"--out={out / 'store'}", "--no-prefect", "--workers=0", "--overwrite"]
    with monkeypatch.context() as patch:
        for module, name in [
            (builtins, "open"),
            (io, "open"),
            (os, "replace"),
            (os, "unlink"),
            (os, "stat"),
        ]:
            patch.setattr(module, name, flaky(getattr(module, name)))
        for _ in range(2):
            failed.clear()
            assert main(["run", str(study), *flags]) == 0
            assert len(failed) > 50
        failed.clear()
        assert mse.store_status(out / "store", verify=True).finished
    assert (out / "store.html").exists()


@pytest.mark.parametrize("may_link", [True, False])
def test_latest_moves_where_nothing_can_replace_a_link(tmp_path, monkeypatch, may_link):
    study, folder, replace = plain_study(tmp_path, text=STUDY), tmp_path / "runs", os.replace

    def as_on_windows(source, target):
        if Path(target).is_symlink():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def forbidden(*arguments):
        raise OSError(errno.EINVAL, "A required privilege is not held by the client")

    monkeypatch.setattr(os, "replace", as_on_windows)
    for seed in (1, 2, 3):
        mse.run_study(mse.load_study(study, seed=seed), folder, workers=0, dated=True)
        assert mse.open_results(folder / "latest").attrs["seed"] == seed
        if not may_link:
            monkeypatch.setattr(os, "symlink", forbidden)
    assert (folder / "latest").is_symlink() == may_link
    assert not list(folder.glob("*.partial"))
