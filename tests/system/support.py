"""Models that run on any system, and ways to watch their processes."""

import subprocess
import sys
import time

import psutil

PYTHON = [sys.executable, "-I", "-S"]
# It starts a child, and a daemon whose parent then goes. All three note their ids, and hang.
BROOD = """
import os, pathlib, subprocess, sys, time

place, role = pathlib.Path(sys.argv[1]), sys.argv[-1]
again = [sys.executable, "-I", "-S", __file__, place]
if role == "parent":
    subprocess.Popen([*again, "daemon"], creationflags=subprocess.DETACHED_PROCESS)
    sys.exit()
if role not in ("child", "daemon"):
    subprocess.Popen([*again, "child"], creationflags=subprocess.CREATE_NEW_PROCESS_GROUP)
    subprocess.run([*again, "parent"])
(place / f"{os.getpid()}.pid").touch()
time.sleep(200)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def brood_in(folder):
    """Give the three processes of a brood, once all are there."""
    pids = [int(file.stem) for file in folder.glob("*.pid")]
    return [psutil.Process(pid) for pid in pids] if len(pids) == 3 else []


def running(processes):
    return [process for process in processes if process.is_running()]


def in_own_console(argv, **options):
    """Start a process whose console, code page and Ctrl-C are not those of the tests."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(argv, creationflags=subprocess.CREATE_NO_WINDOW, **pipes | options)
