"""A fit's folder, as this code and as each release wrote it."""

import json
import shutil
import tarfile
import tomllib
from pathlib import Path

import pytest
import xarray as xr

import mse_pipeline as mse
from mse_pipeline.conditioning import load_assessment, run
from mse_pipeline.conditioning.fitting import results
from mse_pipeline.conditioning.stored import RECORD, StoredFit
from mse_pipeline.inputs import retry
from mse_pipeline.store import records
from tests.mse_pipeline.store.test_records import contents, hold_open
from tests.studies import EXAMPLES

FILES = ("posterior.csv", "fit.nc", "report.html", "contributions.csv")
HERE = Path(__file__).parent
RELEASES = {
    "first": (HERE / "fit-format-1.tar.gz", "."),  # less the report's images
    "80fd300": (HERE.parent / "store/release-80fd300.tar.xz", "fit"),
}


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    """Each release's assessment, with its fit of 20 draws. Tests change only copies of them."""
    folders = {}
    for release, (file, inside) in RELEASES.items():
        folder = tmp_path_factory.mktemp(release)
        with tarfile.open(file) as archive:
            wanted = [member for member in archive if Path(member.name).is_relative_to(inside)]
            archive.extractall(folder, wanted, filter="data")
        folders[release] = folder / inside
    return folders


@pytest.fixture(params=RELEASES)
def released(request, archives, tmp_path):
    return shutil.copytree(archives[request.param], tmp_path / "fit") / "assessment.toml"


@pytest.fixture
def assessment(archives, tmp_path):
    """The last release's fit, as if this code had made it."""
    path = shutil.copytree(archives["80fd300"], tmp_path / "fit") / "assessment.toml"
    change_record(path, digest=load_assessment(path).digest)
    return path


def change_record(assessment, **keys):
    file = assessment.with_name("assessment-fit") / RECORD
    file.write_text(json.dumps(json.loads(file.read_text()) | keys))


def earlier(assessment, overwrite=False):
    folder = run.folder_for(assessment, None)
    return run.earlier_fit(load_assessment(assessment), folder, overwrite)


def test_a_released_fit_opens_serves_a_study_and_is_not_replaced_unasked(released):
    folder = released.with_name("assessment-fit")
    assert len(mse.read_draws(folder / "posterior.csv")["anchovy_numbers[1]"]) == 20
    assert xr.load_dataset(folder / "fit.nc", group="series")["biomass"].shape == (2, 10, 1, 9)
    assert set(StoredFit.of(folder).files) >= set(FILES)
    assert StoredFit.of(folder).damaged() == []
    study = tomllib.loads((EXAMPLES / "anchovy-assessment/study.toml").read_text())
    files = folder / "posterior.csv", EXAMPLES / "sardine-anchovy/posterior.csv"
    study["model"]["posterior"] = [{"file": each} for each in files]
    del study["statistics"]["risk"], study["tuning"]
    study |= {"draws": 8, "years": 2, "accept": ["unconverged"]}
    assert mse.run_study(study)["catch"].max() > 0
    before = contents(folder)
    with pytest.raises(mse.InputError, match="other inputs or code"):
        mse.condition(released, workers=0)
    assert contents(folder) == before


def test_a_released_fit_is_paired_with_sardine_only_while_it_has_all_its_draws(released):
    sardine = released.with_name("sardine.toml")
    released.with_name("sardine.csv").write_text("year,survey,estimate,cv\n2000,november,900,0.3\n")
    sardine.write_text(
        'model = { kind = "sardine", first_year = 1995, components = 1 }\n'
        'data = { surveys = "sardine.csv", catches = "catches.csv" }\n'
        'joint = { anchovy = "assessment-fit" }\n'
    )
    assert load_assessment(sardine).joint.series["recruits"].shape == (20, 8)
    # The two files may be copied without their record, and then no checksum shows a loss.
    posterior = released.with_name("assessment-fit") / "posterior.csv"
    posterior.with_name(RECORD).unlink()
    posterior.write_text("".join(posterior.read_text().splitlines(keepends=True)[:-10]))
    with pytest.raises(mse.InputError, match=r"has 10 draws, and .*fit\.nc has 20"):
        load_assessment(sardine)


def test_a_fit_of_the_modes_says_that_it_would_delete_a_posterior(assessment):
    with pytest.raises(mse.InputError, match="holds a posterior, which a fit of the modes alone"):
        mse.condition(assessment, mode_only=True)


def test_an_unchanged_fit_counts_as_done(assessment):
    done = earlier(assessment)
    assert (done.unchanged, done.converged) == (True, False)
    assessment.write_text("seed = 2\n" + assessment.read_text())
    with pytest.raises(mse.InputError, match="other inputs"):
        earlier(assessment)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_fit_with_a_file_cut_short_is_not_done(assessment, name, share):
    data = (file := assessment.with_name("assessment-fit") / name).read_bytes()
    file.write_bytes(data[: int(share * len(data))])
    assert earlier(assessment) is None


def test_a_newer_format_is_refused_and_a_damaged_record_can_be_overwritten(assessment):
    file = assessment.with_name("assessment-fit") / RECORD
    change_record(assessment, format_version=2)
    with pytest.raises(mse.InputError, match=r"fit.json: has format 2.*Upgrade"):
        earlier(assessment, overwrite=True)
    file.write_text("")
    with pytest.raises(mse.InputError, match=r"fit.json: is damaged.*--overwrite"):
        earlier(assessment)
    assert earlier(assessment, overwrite=True) is None


@pytest.mark.slow
def test_a_refit_replaces_a_good_posterior_only_once_it_has_converged(assessment, monkeypatch):
    folder = assessment.with_name("assessment-fit")
    posterior = folder / "posterior.csv"
    posterior.write_text(posterior.read_text().replace("NOT CONVERGED", "Taken as good"))
    checksums = {"posterior.csv": records.checksum(posterior.read_bytes())}
    change_record(assessment, checksums=checksums)
    before, settings = contents(folder), {"seed": 2, "overwrite": True, "workers": 0}
    with pytest.raises(mse.RunError, match=r"not-converged.*still holds the earlier fit"):
        mse.condition(assessment, **settings)
    assert contents(folder) == before
    aside = contents(folder / "not-converged")
    assert json.loads(aside[RECORD])["settings"]["seed"] == 2
    with pytest.raises(mse.RunError, match="not-converged"):
        mse.condition(assessment, **settings)
    assert contents(folder / "not-converged") == aside

    shutil.rmtree(folder / "not-converged")
    for name, value in {"MOST_R_HAT": 1e9, "LEAST_ESS": 0, "MOST_DIVERGENT": 1}.items():
        monkeypatch.setattr(results, name, value)
    with monkeypatch.context() as excel:
        excel.setattr(retry, "FIRST_PAUSE", 0)
        hold_open(excel, posterior)
        with pytest.raises(records.UnplacedError, match=r"posterior\.csv: cannot be replaced"):
            mse.condition(assessment, **settings)
    assert contents(folder) == before
    waiting = contents(folder / "unplaced")
    assert mse.condition(assessment, **settings).converged
    assert contents(folder) == waiting
    assert {each.name for each in folder.iterdir()} == set(waiting)
    assert mse.condition(assessment, **settings).unchanged
    posterior.write_text(posterior.read_text().replace("1", "2"))
    assert StoredFit.of(folder).damaged() == ["posterior.csv"]
