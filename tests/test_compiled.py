"""The cache of compiled code, seen from fresh processes that run a small package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import bilby_phenomx

COMPILING, CANNOT_CACHE = "Compiling bilby_phenomx's kernels", "cannot cache compiled code"
UNTESTED = "is untested with numba"
SET_UP = [
    "__init__.py",
    "errors.py",
    "_compat.py",
    *(f"_core/{name}.py" for name in ("__init__", "files", "jit", "kernel_cache")),
]
# A constant and a helper, two imports and one import away from the kernels that hold their values
TOY = {
    "__init__.py": "",
    "constants.py": "SCALE = 2.0\n",
    "parts.py": """
from bilby_phenomx._core.jit import kernel_part
from . import constants as table

@kernel_part
def scaled(x):
    return table.SCALE * x
""",
    "top.py": """
from bilby_phenomx._core.jit import kernel, vector_kernel
from toy.parts import (
    scaled,  # inlined
)

@kernel
def inner(x):
    return scaled(x)

@vector_kernel
def outer(x):
    return inner(x) + 1.0
""",
}


class Install:
    """The toy beside a copy of our package's set-up, with a home folder of its own."""

    def __init__(self, folder, tested):
        self.folder, self.toy, self.home = folder, folder / "toy", folder / "home"
        for each in self.toy, self.home, folder / "bilby_phenomx" / "_core":
            each.mkdir(parents=True)
        for name, text in TOY.items():
            (self.toy / name).write_text(text)
        self.package = folder / "bilby_phenomx"
        for name in SET_UP:
            shutil.copy(Path(bilby_phenomx.__file__).parent / name, self.package / name)
        self.tested, series = tested, ".".join(numba.__version__.split(".")[:2])
        with (self.package / "_compat.py").open("a") as stream:
            stream.write(f"TESTED_NUMBA = {[series] if tested else []}\n")

    def run(self, before="", check_notices=True, **environment):
        """Return outer(10), and whether the process compiled it, and how often it said that it cannot cache."""
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
        environment |= {"HOME": str(self.home), "PYTHONPATH": str(self.folder), "PYTHONDONTWRITEBYTECODE": "1"}
        script = f"{before}\nfrom toy.top import outer\nprint(outer(10.0), len(outer.stats.cache_misses))"
        done = subprocess.run(
            [sys.executable, "-c", script], env=inherited | environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stderr
        value, compiled = map(float, done.stdout.split())
        notices = done.stderr.count(COMPILING), done.stderr.count(UNTESTED)
        assert not check_notices or notices == ((compiled, 0) if self.tested else (0, 1)), done.stderr
        return value, compiled, done.stderr.count(CANNOT_CACHE)

    def kernels(self):
        return sorted(self.folder.rglob("*.kernel" if self.tested else "*.nbc"))


@pytest.fixture(params=["our cache", "numba's cache"])
def install(tmp_path, request):
    """Our cache is tried on whatever numba is installed, so these tests also tell if a new one can be admitted."""
    return Install(tmp_path, tested=request.param == "our cache")


def edit(path, old, new):
    """Change a file but keep its size and its time of modification, as an archive or a package manager can."""
    times = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def forbid_writing(folder):
    """Put a file where the folder should be: permissions would not stop root."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.touch()


def test_code_is_compiled_once_and_an_imported_constant_is_watched(install):
    assert install.run() == (21, 1, 0)
    assert install.run() == (21, 0, 0)
    edit(install.toy / "constants.py", "2.0", "3.0")
    assert install.run() == (31, 1, 0)


@pytest.mark.long
def test_only_edits_that_can_change_the_code_mean_compiling_again(install):
    install.run()
    files = install.kernels()
    edit(install.toy / "parts.py", "SCALE * x", "SCALE + x")
    assert install.run() == (13, 1, 0)
    edit(install.package / "_core/jit.py", '"nogil": True', '"nogil": bool(1)')
    assert install.run() == (13, 1, 0)
    for name in "_compat.py", "errors.py", "_core/files.py", "_core/kernel_cache.py":
        edit(install.package / name, '"""', '""" ')
    assert install.run() == (13, 0, 0)
    assert install.kernels() == files or not install.tested  # ours leaves no litter


@pytest.mark.long
def test_an_edit_during_a_run_is_not_cached_under_the_new_source(install):
    script = f"import toy.parts; open({str(install.toy / 'constants.py')!r}, 'w').write('SCALE = 3.0')"
    assert install.run(script, check_notices=False)[0] == 21
    assert install.run()[0] == 31


@pytest.mark.long
def test_a_damaged_file_or_another_numba_means_compiling_again(tmp_path):
    install = Install(tmp_path, tested=True)
    install.run()
    for file in install.kernels():
        file.write_bytes(file.read_bytes()[:-100])
    assert install.run() == (21, 1, 0)
    assert install.run("import numba; numba.__version__ += '.post1'") == (21, 1, 0)
    assert install.run() == (21, 0, 0)


@pytest.mark.long
def test_a_later_numba_needs_none_of_the_internals_and_keeps_its_settings(tmp_path):
    install = Install(tmp_path, tested=True)
    install.tested = False
    script = """
import numba, bilby_phenomx._compat as compat
numba.__version__ = "1.0.0"
del compat.attach_cache, compat.describe_target, compat.dump_compiled, compat.load_compiled
import toy.top
assert numba.config.CACHE_DIR == ""
"""
    assert install.run(script) == (21, 1, 0)
    assert install.run(script) == (21, 0, 0)


@pytest.mark.long
def test_a_read_only_install_caches_in_the_home_folder(install):
    forbid_writing(install.toy / "__pycache__")
    assert install.run() == (21, 1, 0)
    assert install.run() == (21, 0, 0)
    assert install.kernels()
    assert all(file.is_relative_to(install.home) for file in install.kernels())


@pytest.mark.long
def test_a_read_only_install_and_home_run_and_say_so_once(install):
    forbid_writing(install.toy / "__pycache__")
    forbid_writing(install.home)
    assert install.run() == (21, 1, 1)
    # The remedy that the message gives
    cache = str(install.folder / "elsewhere")
    assert install.run(NUMBA_CACHE_DIR=cache) == (21, 1, 0)
    assert install.run(NUMBA_CACHE_DIR=cache) == (21, 0, 0)
