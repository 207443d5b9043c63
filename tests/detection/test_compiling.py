"""Nothing that happens to the cache of compiled code may stop a run or change a result."""

import errno
import os
import runpy
import struct
import subprocess
import sys

import numba
import pytest

KERNEL = """
from anchorwatch.detection.compiling import entry

@entry
def shifted(x):
    return x + 1234.5
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """`compiles()` uses a kernel as a new process would, and says whether it had to compile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text(KERNEL)
    monkeypatch.setitem(sys.modules, "kernel", type(sys)("kernel"))

    def use():
        kernel = runpy.run_path(str(tmp_path / "kernel.py"), run_name="kernel")["shifted"]
        assert kernel(1.0) == 1235.5
        return bool(kernel.stats.cache_misses)

    return use


def another_constant(stored):
    """Still a valid pickle of valid machine code, but code that adds another number."""
    old, new = (struct.pack("d", x) for x in (1234.5, 99.0))
    assert old in stored
    return stored.replace(old, new)


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda stored: b""),
        ("nbi", lambda stored: stored[:-20]),
        ("nbc", lambda stored: b""),
        ("nbc", lambda stored: bytes(len(stored))),
        ("nbc", another_constant),
    ],
)
def test_a_damaged_file_is_a_miss_and_is_replaced(compiles, tmp_path, suffix, damage):
    assert compiles()
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert compiles()
    assert not compiles()


def test_a_cache_that_cannot_be_saved_is_a_miss(compiles, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full_disk)
    assert compiles()
    assert compiles()


WALK = """
import numpy as np
from anchorwatch.studies import locate

anchors = np.array([[0, 0], [10, 0], [10, 8], [0, 8], [5, 9]])
path = [5, 4] + 3 * np.sin(np.arange(60)[:, None] * [0.05, 0.08])
ranges = np.linalg.norm(path[:, None] - anchors, axis=2)
print(locate(anchors, ranges + np.random.default_rng(0).normal(0, 0.1, (60, 5))).positions.tolist())
"""


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_the_run_that_compiles_robust_gives_the_same_fixes_as_the_next(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", WALK], env=environment) for _ in range(2)
    )
    assert any(tmp_path.rglob("*.nbc"))
    assert first == second
