"""No credential reaches a store or a message, and nothing harmless is taken for one."""

from pathlib import Path

import pytest

import mse_pipeline as mse
from mse_pipeline.errors import Place
from mse_pipeline.execution.choice import check_choice
from mse_pipeline.inputs import parse_toml, text_to_store, without_credentials, without_values
from tests.studies import PLAIN, plain_study

CLUSTER = '[cluster]\nclass = "distributed.LocalCluster"\n[cluster.arguments]\n'


def refused(work):
    with pytest.raises(mse.InputError, match="credential") as refusal:
        work()
    assert "hunter2" not in str(refusal.value)


def stored(text):
    return text_to_store(text, parse_toml(text), Place("study.toml"))


@pytest.mark.parametrize(
    "text",
    [
        'seed = 1 # kept\n[cluster]\n# hunter2\na = "hunter2" # hunter2\n# hunter2\n[model]\nb = 2',
        'seed = 1 # kept\n[cluster.arguments]\na = "hunter2"\n[model]\nb = 2\n[cluster]\nc = 1',
        'seed = 1 # kept\n[model]\nb = 2\n[[ "cluster" . arguments.env ]]\na = "hunter2"',
        'seed = 1 # kept\n[model]\nb = 2\n["\\u0063luster"]\na = """\n[model]\nhunter2"""',
        'cluster.a = "hunter2" # hunter2\nseed = 1 # kept\ncluster.b.c = "hunter2"\nmodel.b = 2',
        'seed = 1 # kept\ncluster = { a = [\n# hunter2\n"hunter2"] } # hunter2\nmodel.b = 2',
        'seed = 1 # kept\n# [cluster.arguments]\n# KEY = "hunter2"\n[model]\nb = 2',
        'seed = 1 # kept\n[model]\nb = 2\n[cluster]\nkey = "keys\\hunter2.pem"',
    ],
)
def test_a_cluster_is_not_stored_however_it_is_spelt(text):
    assert "hunter2" not in stored(text)
    assert "seed = 1 # kept" in stored(text)
    assert parse_toml(stored(text)) == {"seed": 1, "model": {"b": 2}}


def test_other_text_is_stored_as_it_is():
    text = PLAIN + "# The secret: a low F. See https://host/paper?id=7, or write to me@host.org\n"
    assert stored(text) == text


def test_no_file_of_a_run_holds_its_cluster(tmp_path):
    study = plain_study(tmp_path, text=f'{PLAIN}{CLUSTER}env.SECRET_KEY = "hunter2"')
    plan = mse.load_study(study)
    assert plan.cluster.arguments == {"env": {"SECRET_KEY": "hunter2"}}
    assert "hunter2" not in plan.text + repr(plan.study)
    mse.run_study(plan, tmp_path / "store", workers=0)
    for file in filter(Path.is_file, (tmp_path / "store").rglob("*")):
        assert b"hunter2" not in file.read_bytes()


@pytest.mark.parametrize(
    "line",
    [
        "# from https://hunter2@host/posterior.csv",
        'description = "See https://host/c?sv=2024&sig=hunter2"',
        'parameters.database = "postgresql://me:hunter2@host/db"',
        'parameters.broker = "redis://:hunter2@host"',
    ],
)
def test_the_rest_of_a_study_may_hold_no_address_with_credentials(line):
    refused(lambda: stored(PLAIN + line))


@pytest.mark.parametrize(
    "value",
    ["hunter2", "hunter2GB", ["module load x; export KEY='hunter2'"], {"a": "--password hunter2"}],
)
def test_a_clusters_message_quotes_none_of_its_arguments(value):
    message = "cannot use HUNTER2 or 123456 at tcp://me:other@host"
    cleaned = without_values(message, {"env": value, "pin": 123456})
    assert cleaned == "cannot use ... or ... at tcp://...@host"


@pytest.mark.parametrize(
    "url",
    [
        "s3://me:hunter2@mse/x",
        "s3://me:hun/hunter2@mse/x",
        "s3://me:12/hunter2@mse/x",
        "s3://mse/x?Signature=hunter2",
        "https://hunter2@127.0.0.1/x",
        "https://me@work:hunter2@127.0.0.1/x",
        "https://me:my hunter2@127.0.0.1/x",
        "https://127.0.0.1/x#access_token=hunter2",
        "https://me@127.0.0.1/x?token=a@hunter2",
        "simplecache::https://hunter2@127.0.0.1/x",
    ],
)
def test_an_address_may_not_hold_credentials(tmp_path, url, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    refused(lambda: mse.run_study(plain_study(tmp_path), url, workers=0))
    refused(lambda: mse.load_study(plain_study(tmp_path, f'posterior = "{url}"')))


@pytest.mark.parametrize("address", ["tcp://me:hunter2@127.0.0.1:1", "hunter2@127.0.0.1:1"])
def test_nor_may_a_schedulers(tmp_path, address):
    refused(lambda: check_choice(None, address))
    study = plain_study(tmp_path, text=f'{PLAIN}[cluster]\nscheduler = "{address}"')
    refused(lambda: mse.run_study(study, tmp_path / "store", workers=0))


@pytest.mark.parametrize(
    "url",
    [
        "github://me:repo@main/x",
        "s3://mse/chain?.csv",
        "abfs://container@account/x",
        "sftp://me@host/x",
        "s3://mse/run@2026",
        "tcp://[::1]:8786",
    ],
)
def test_an_at_sign_need_not_be_a_credential(url):
    assert without_credentials(url) == url
