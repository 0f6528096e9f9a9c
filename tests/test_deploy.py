"""The deployment files that cannot be run in a test are checked against their schemas."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"


def test_the_compose_file_is_valid_private_and_has_no_default_password():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema=vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    secrets = [
        value
        for service in services
        for key, value in service.get("environment", {}).items()
        if re.search("PASSWORD|SECRET|AUTH|CONNECTION", key)
    ]
    assert len(secrets) == 7
    assert all(re.search(r"\$\{\w+:\?", value) for value in secrets)


def test_the_kubernetes_objects_are_valid():
    check = [Path(sys.executable).with_name("kubernetes-validate"), "--strict"]
    done = subprocess.run([*check, DEPLOY / "kubernetes.yaml"], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("passed for")) == (0, 5), done.stdout


def test_the_image_has_the_versions_that_are_tested():
    tested, shipped = (
        {line.split(" ;")[0] for line in (folder / "requirements.txt").read_text().splitlines()}
        for folder in (ROOT, DEPLOY)
    )
    assert shipped < tested


def test_the_image_and_the_changelog_have_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    tags = re.findall(r"image: mse-pipeline:(\S+)", (DEPLOY / "kubernetes.yaml").read_text())
    assert set(tags) == {version}
    releases = re.findall(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text())
    assert releases[0] == version
