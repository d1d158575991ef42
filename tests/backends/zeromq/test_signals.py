"""A worker that waits for work acts on a signal, whichever of its threads gets it."""

import signal
import subprocess
import sys

import pytest

WORKER = """
import signal, threading, time
import nestopt

def signal_this_thread():
    while signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        time.sleep(0.01)
    time.sleep(0.2)
    signal.pthread_kill(threading.get_ident(), signal.SIGTERM)

threading.Thread(target=signal_this_thread, daemon=True).start()
nestopt.serve(lambda theta, seed: 0, {address!r}, bind=True)
"""


@pytest.mark.posix
def test_an_idle_worker_ends_at_a_signal_that_does_not_interrupt_its_wait(tmp_path):
    script = WORKER.format(address="ipc://worker")
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=60, check=False)
    assert ended.returncode == -signal.SIGTERM
