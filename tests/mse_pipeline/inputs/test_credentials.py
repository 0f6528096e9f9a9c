"""No credential reaches a store or a message, and nothing harmless is taken for one."""

import pytest

import mse_pipeline as mse
from mse_pipeline.execution.choice import check_choice, check_cluster
from mse_pipeline.inputs.addresses import without_credentials
from tests.studies import PLAIN, plain_study

CLUSTER = '[cluster]\nclass = "distributed.LocalCluster"\n[cluster.arguments]\n'


def refused(work):
    with pytest.raises(mse.InputError, match="credential") as refusal:
        work()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "argument",
    [
        'SECRET_KEY = "hunter2"',
        'env.AZURE_STORAGE_ACCOUNT_KEY = "hunter2"',
        'env.WANDB_KEY = "hunter2"',
        'env.DB_PASS = "hunter2"',
        'a.b = [{ c = { accountKey = "hunter2" } }]',
        "password = 123456",
        'token = ["hunter2"]',
        'env = [{ value = "hunter2", name = "SECRET_KEY" }]',
        'env = [["SECRET_KEY", "hunter2"]]',
        """prologue = ["module load x; export SECRET_KEY='hunter2'"]""",
        'prologue = ["setenv PGPASSWORD hunter2"]',
        'prologue = ["aws configure set aws_secret_access_key hunter2"]',
        """prologue = ["curl -H 'Authorization: Bearer hunter2' host"]""",
        'prologue = ["curl -u me:hunter2 host"]',
        'prologue = ["pip install git+https://hunter2@host/x"]',
        'directives = ["--export=ALL,API_KEY=hunter2"]',
        'extra = ["--api-key", "hunter2"]',
        'extra = "--password hunter2"',
        """options = '{"client_secret": "hunter2"}'""",
        'database = "postgresql://me:hunter2@host/db"',
        'broker = "redis://:hunter2@host"',
        'blob = "https://host/c?sv=2024&sig=hunter2"',
        'blob = "sv=2024&sig=hunter2"',
        'connection = "AccountName=me;AccountKey=hunter2=="',
        'pem = "-----BEGIN RSA PRIVATE KEY----- hunter2"',
        '# SECRET_KEY = "hunter2"',
        "# from https://hunter2@host/posterior.csv",
    ],
)
def test_a_credential_is_refused_even_if_the_cluster_is_not_used(tmp_path, argument):
    study = plain_study(tmp_path, text=PLAIN + CLUSTER + argument)
    refused(lambda: mse.run_study(study, tmp_path / "store", workers=0))
    assert not (tmp_path / "store").exists()


def test_harmless_arguments_pass(tmp_path, monkeypatch):
    monkeypatch.setenv("MINE", "hunter2")
    arguments = """
# The secret: a low F. See https://host/paper?id=7, or write to me@host.org
SECRET_KEY = { from_env = "MINE" }
key_name = "my-pair"
account = "fisheries"
ssh_key = "~/.ssh/id_ed25519"
token_file = "token"
tolerations = [{ key = "dedicated", value = "dask", topologyKey = "zone" }]
variables = [{ name = "API_KEY", valueFrom.secretKeyRef = { name = "mse", key = "api" } }]
volumes = [{ secret = { secretName = "mse" } }]
imagePullSecrets = [{ name = "registry" }]
automountServiceAccountToken = false
image = "docker://host:5000/mse@sha256:abc"
channel = "https://host/simple?channel=stable"
forwarded = ["AWS_SECRET_ACCESS_KEY", "AWS_ACCESS_KEY_ID"]
env = { TOKENIZERS_PARALLELISM = "false", SORT_KEY = "year", MONKEY = "x", PWD = "here" }
directives = ["--mail-user=me@host.org", "--export=ALL"]
prologue = [
    'export SECRET_KEY="$(cat ~/key)" ACCOUNT_KEY=${MINE}',
    "export GOOGLE_APPLICATION_CREDENTIALS=/etc/mse/account.json",
    "git clone ssh://git@host/x && git clone https://me:$MINE@host/x",
    "docker login --password-stdin host",
]
"""
    check_cluster(mse.load_study(plain_study(tmp_path, text=PLAIN + CLUSTER + arguments)))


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
    ["abfs://container@account/x", "sftp://me@host/x", "s3://mse/run@2026", "tcp://[::1]:8786"],
)
def test_an_at_sign_need_not_be_a_credential(url):
    assert without_credentials(url) == url
