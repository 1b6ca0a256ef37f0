"""The cache of compiled code, seen from fresh processes that run a small package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bilby_phenomx

COMPILING, CANNOT_CACHE = "Compiling bilby_phenomx's kernels", "cannot cache compiled code"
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

    def __init__(self, folder):
        self.folder, self.toy, self.home = folder, folder / "toy", folder / "home"
        for each in self.toy, self.home, folder / "bilby_phenomx" / "_core":
            each.mkdir(parents=True)
        for name, text in TOY.items():
            (self.toy / name).write_text(text)
        self.package = folder / "bilby_phenomx"
        for name in SET_UP:
            shutil.copy(Path(bilby_phenomx.__file__).parent / name, self.package / name)

    def run(self, before="", **environment):
        """Return outer(10), and how often the process said that it compiles and that it cannot cache."""
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
        environment |= {"HOME": str(self.home), "PYTHONPATH": str(self.folder), "PYTHONDONTWRITEBYTECODE": "1"}
        script = f"{before}\nfrom toy.top import outer\nprint(outer(10.0))"
        done = subprocess.run(
            [sys.executable, "-c", script], env=inherited | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return float(done.stdout), done.stderr.count(COMPILING), done.stderr.count(CANNOT_CACHE)

    def kernels(self):
        return sorted(self.folder.rglob("*.kernel"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def edit(path, old, new):
    """Change a file but keep its size and its time of modification, as an archive or a package manager can."""
    times = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def forbid_writing(folder):
    """Put a file where the folder should be: permissions would not stop root."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.touch()


def test_compiling_is_announced_once_and_no_edit_leaves_a_stale_kernel(install):
    assert install.run() == (21, 1, 0)
    assert install.run() == (21, 0, 0)
    files = install.kernels()
    edit(install.toy / "constants.py", "2.0", "3.0")
    assert install.run() == (31, 1, 0)
    edit(install.toy / "parts.py", "SCALE * x", "SCALE + x")
    assert install.run() == (14, 1, 0)
    edit(install.package / "_core/jit.py", '"nogil": True', '"nogil": bool(1)')
    assert install.run() == (14, 1, 0)
    assert install.kernels() == files


def test_an_edit_during_a_run_is_not_cached_under_the_new_source(install):
    constants = install.toy / "constants.py"
    assert install.run(f"import toy.parts; open({str(constants)!r}, 'w').write('SCALE = 3.0')")[0] == 21
    assert install.run()[0] == 31


def test_a_damaged_file_or_another_numba_means_compiling_again(install):
    install.run()
    for file in install.kernels():
        file.write_bytes(file.read_bytes()[:-100])
    assert install.run() == (21, 1, 0)
    assert install.run("import numba; numba.__version__ += '.post1'") == (21, 1, 0)
    assert install.run() == (21, 0, 0)


def test_a_read_only_install_caches_in_the_home_folder(install):
    forbid_writing(install.toy / "__pycache__")
    assert install.run() == (21, 1, 0)
    assert install.run() == (21, 0, 0)
    assert all(file.is_relative_to(install.home) for file in install.kernels())


def test_a_read_only_install_and_home_run_and_say_so_once(install):
    forbid_writing(install.toy / "__pycache__")
    forbid_writing(install.home)
    assert install.run() == (21, 1, 1)
    # The remedy that the message gives
    cache = str(install.folder / "elsewhere")
    assert install.run(NUMBA_CACHE_DIR=cache) == (21, 1, 0)
    assert install.run(NUMBA_CACHE_DIR=cache) == (21, 0, 0)
