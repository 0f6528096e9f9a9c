"""Real processes for tests: on loopback, bounded in time, and always stopped."""

import contextlib
import os
import socket
import subprocess
import sys
import time

import psutil


def command(*arguments):
    return [sys.executable, "-m", "flows", *map(str, arguments)]


def mse(*arguments, status=0, cwd=None, **environment):
    done = subprocess.run(
        command(*arguments),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        timeout=300,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def alive(processes):
    def running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if running(process)]


def kill_tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()


@contextlib.contextmanager
def started(arguments, log, cwd=None, **environment):
    with log.open("w") as output:
        process = psutil.Popen(
            list(map(str, arguments)),
            stdout=output,
            stderr=output,
            cwd=cwd,
            env=os.environ | environment,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        kill_tree(process)
        process.wait(30)


@contextlib.contextmanager
def dask_cluster(folder, workers=1, **environment):
    """A scheduler and its workers, each in a folder of its own. Yields the address and them."""
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    local = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
    address = f"tcp://127.0.0.1:{port}"
    commands = [[*dask, "scheduler", f"--port={port}", *local]]
    commands += [[*dask, "worker", address, "--nthreads=1", "--no-nanny", *local]] * workers
    with contextlib.ExitStack() as stack:
        processes = []
        for index, arguments in enumerate(commands):
            (home := folder / f"node-{port}-{index}").mkdir()
            processes.append(
                stack.enter_context(started(arguments, home / "log", home, **environment))
            )
        for index in range(1, len(commands)):
            log = folder / f"node-{port}-{index}" / "log"
            wait_until(lambda log=log: "Registered to" in log.read_text())
        yield address, processes
