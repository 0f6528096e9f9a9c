"""The deployment files that cannot be run in a test are checked against their schemas."""

import re
import subprocess
import sys
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parent.parent / "deploy"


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
        for folder in (DEPLOY.parent, DEPLOY)
    )
    assert shipped < tested
