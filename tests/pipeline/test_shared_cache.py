"""Twenty jobs that start at once on one cache of compiled code."""

import os
import shutil
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.long

JOBS = 20
# Light kernels, of which one calls the other, behind the package's own cache
KERNELS = """
from bilby_phenomx._core.jit import kernel

@kernel
def square(x):
    return x * x

@kernel
def cube(x):
    return square(x) * x
"""
# The jobs are forked once numba is ready, and wait for each other, so that their reads and writes really overlap.
START = f"""
import multiprocessing, os, numba, bilby_phenomx._core.jit
numba.njit(lambda x: x * x)(1.0)
barrier = multiprocessing.Barrier({JOBS})

def job(number):
    barrier.wait()
    from light import cube
    os.write(1, f"value {{cube(float(number))}} compiled {{len(cube.stats.cache_misses)}}\\n".encode())

jobs = [multiprocessing.get_context("fork").Process(target=job, args=(number,)) for number in range({JOBS})]
for each in jobs:
    each.start()
for each in jobs:
    each.join()
raise SystemExit(any(each.exitcode for each in jobs))
"""


@pytest.fixture
def start_jobs(command):
    """Start the jobs, check their answers, and return how many compiled and how many could not store their code."""
    Path("light.py").write_text(KERNELS)
    Path("cache").mkdir()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    # Root writes to a read-only folder, unless it gives up that right.
    plain_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if plain_user and not shutil.which("setpriv"):
        pytest.skip("As root, this needs setpriv from util-linux.")

    def start():
        printed = command(*plain_user, sys.executable, "-c", START, env=environment)
        rows = [line.split() for line in printed.splitlines() if line.startswith("value ")]
        assert sorted(float(row[1]) for row in rows) == [number**3 for number in range(JOBS)]
        return sum(int(row[3]) for row in rows), printed.count("cannot cache compiled code")

    yield start
    allow_writing(True)


def allow_writing(allowed):
    for path in (Path("cache"), *Path("cache").rglob("*")):
        path.chmod(0o755 if allowed else 0o555)


def test_a_cold_cache_is_filled_and_then_serves_read_only(start_jobs):
    compiled, complaints = start_jobs()
    assert compiled > 1
    assert complaints == 0
    assert [path.suffix for path in Path("cache").rglob("*") if path.is_file()] == [".kernel", ".kernel"]
    allow_writing(False)
    assert start_jobs() == (0, 0)


def test_a_cold_cache_that_is_read_only(start_jobs):
    allow_writing(False)
    assert start_jobs() == (JOBS, JOBS)
    assert list(Path("cache").iterdir()) == []
