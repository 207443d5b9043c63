import math
import os
import signal
import subprocess
import sys
import time
from multiprocessing import active_children

import psutil
import pytest

from anchorwatch.protocol.errors import RunError
from anchorwatch.studies.parallel import map_in_parallel

SLEEPERS = """
import time
from anchorwatch.studies.parallel import map_in_parallel
try:
    for _ in map_in_parallel(time.sleep, [0, 600, 600, 600], workers=2):
        print("running", flush=True)
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_every_task_is_done_once_and_counted(workers):
    seen = []
    results = map_in_parallel(
        abs, range(-20, 0), workers=workers, progress=lambda *n: seen.append(n)
    )
    assert sorted(results) == [(index, 20 - index) for index in range(20)]
    assert seen == [(done, 20) for done in range(21)]


@pytest.mark.parametrize(
    ("function", "tasks", "error"), [(math.sqrt, [4, -1], ValueError), (os._exit, [1, 1], RunError)]
)
def test_a_failure_reaches_the_caller_and_ends_the_workers(function, tasks, error):
    before = set(active_children())
    with pytest.raises(error):
        list(map_in_parallel(function, tasks, workers=2))
    assert set(active_children()) <= before


@pytest.mark.skipif(os.name != "posix", reason="uses process groups")
@pytest.mark.parametrize("ending", ["ctrl-c", "killed"])
def test_no_worker_outlives_its_parent(ending):
    with subprocess.Popen(
        [sys.executable, "-c", SLEEPERS],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as parent:
        assert parent.stdout.readline() == "running\n"
        workers = psutil.Process(parent.pid).children()
        assert len(workers) >= 2
        if ending == "ctrl-c":
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
        _, errors = parent.communicate(timeout=60)  # the workers hold these pipes open too
    assert "Traceback" not in errors
    deadline = time.monotonic() + 30
    while any(alive(worker) for worker in workers):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
