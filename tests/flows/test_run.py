"""`mse run` as users start it, with real servers, clusters and signals."""

import contextlib
import os
import signal
import sqlite3
import sys
import tomllib

import httpx
import psutil
import pytest

import mse_pipeline
from tests.flows import processes
from tests.flows.processes import alive, command, kill_tree, markers, mse, started, wait_until
from tests.studies import assert_same_stores, run, small_study, with_rule

pytestmark = pytest.mark.slow

STAGES = {
    "check",
    "check workers",
    "prepare store",
    "find unfinished blocks",
    "statistics",
    "report",
}


# Unless workers are asked for, so small a run stays in the driver.
@pytest.mark.parametrize(("flags", "fewest"), [([], 1), (["--workers=2"], 3)])
def test_with_nothing_configured_it_starts_and_stops_prefect_and_dask(
    small_store, tmp_path, flags, fewest
):
    store, children, hosts = tmp_path / "store", set(), set()
    run = command("run", small_study(tmp_path), "--out", store, *flags)
    with started(run, tmp_path / "log") as driver:

        def finished():
            with contextlib.suppress(psutil.Error):
                children.update(driver.children(recursive=True))
                for process in (driver, *alive(children)):
                    hosts.update(
                        c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"
                    )
            return driver.poll() is not None

        wait_until(finished, 300)
    assert driver.returncode == 0, (tmp_path / "log").read_text()
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert len(children) >= fewest
    assert hosts == {"127.0.0.1"}
    wait_until(lambda: not alive(children), 10)
    assert_same_stores(store, small_store)
    database = sqlite3.connect(tmp_path / "prefect" / "prefect.db")
    assert database.execute("select name, state_type from flow_run").fetchall() == [
        ("Small", "COMPLETED")
    ]
    tasks = dict(database.execute("select name, state_type from task_run"))
    assert tasks == dict.fromkeys(STAGES | {"scenario base", "scenario poor"}, "COMPLETED")


def test_it_uses_a_given_server_and_scheduler_and_reports_a_failure_there(tmp_path):
    (tmp_path / "helper.py").write_text("CATCH = 12.0")
    good = with_rule(tmp_path, 'return {"anchovy_tac": helper.CATCH}', head="import helper")
    bad = with_rule(tmp_path / "bad", 'return {"anchovy_tac": -1}', name='"Bad {one}"')
    port = processes.free_port()
    url = f"http://127.0.0.1:{port}/api"
    server = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host=127.0.0.1",
        f"--port={port}",
        "--no-ui",
    ]

    def answers():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{url}/health").is_success

    with started(server, tmp_path / "log"), processes.dask_cluster(tmp_path) as (address, cluster):
        wait_until(answers)
        settings = {"cwd": tmp_path, "PREFECT_API_URL": url}
        mse("run", good, "--out=good.zarr", "--scheduler", address, **settings)
        failed = mse("run", bad, "--out=bad.zarr", "--scheduler", address, status=1, **settings)
        with processes.api_client(url) as api:
            states = {run["name"]: run["state"] for run in api.post("/flow_runs/filter").json()}
        assert alive(cluster) == cluster
    assert (mse_pipeline.open_results(tmp_path / "good.zarr")["anchovy_tac"][:, -1] == 12).all()
    assert failed.stderr.count("anchovy_tac is -1") == 1
    assert (states["Small"]["type"], states["Bad {one}"]["type"]) == ("COMPLETED", "FAILED")
    assert "anchovy_tac is -1" in states["Bad {one}"]["message"]


def test_an_interrupted_run_resumes_to_the_same_bits(tmp_path):
    study, store = small_study(tmp_path, draws=40), tmp_path / "store"
    arguments = ["run", study, "--out", store, "--no-prefect", "--workers=2", "--block-size=2"]

    with started(command(*arguments), tmp_path / "log") as driver:
        wait_until(lambda: len(markers(store)) >= 2)
        children = driver.children(recursive=True)
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(60) == 1
        wait_until(lambda: not alive(children), 20)
    assert "Traceback" not in (tmp_path / "log").read_text()
    first = markers(store)
    with started(command(*arguments), tmp_path / "log") as driver:
        wait_until(lambda: len(markers(store)) >= len(first) + 2)
        kill_tree(driver)
    assert mse_pipeline.store_status(store).missing
    mse(*arguments)
    assert first.items() <= markers(store).items()
    assert_same_stores(store, run(study))


def test_a_second_process_compiles_nothing(small_store, tmp_path):
    arguments = [
        "run",
        small_study(tmp_path),
        "--out",
        tmp_path / "s",
        "--no-prefect",
        "--workers=0",
    ]
    output = mse(*arguments, NUMBA_DEBUG_CACHE="1").stdout
    assert "data loaded" in output
    assert "data saved" not in output


def test_tuning_is_a_flow(tmp_path):
    study = mse_pipeline.copy_example("sardine-projection", tmp_path)
    block = tomllib.loads(mse("tune", study, "--years=1").stdout)
    assert 20 < block["procedures"]["west_tuned"]["parameters"]["catch"] < 26
    database = sqlite3.connect(tmp_path / "prefect" / "prefect.db")
    tasks = dict(database.execute("select name, state_type from task_run"))
    assert tasks == dict.fromkeys(("check", "search", "check on fresh noise"), "COMPLETED")
