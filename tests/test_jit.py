"""The kernel cache, and what is relied on in Numba beyond its documented interface."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

import trafficeq
from trafficeq import jit
from trafficeq.jit import kernel
from trafficeq.utility import Utility

FILES = {
    "constant": "FACTOR = 2\n",
    "helper": "from trafficeq.constant import FACTOR\nfrom trafficeq.jit import inline\n"
    "@inline\ndef scaled(x):\n    return FACTOR * x\n",
    "job": "from trafficeq.helper import scaled\nfrom trafficeq.jit import kernel\n"
    "@kernel\ndef work(x):\n    return scaled(x)\n",
}


@pytest.fixture
def install(tmp_path):
    """A package with the real `jit` and one kernel, which takes a constant from two files away."""
    package = tmp_path / "trafficeq"
    package.mkdir()
    for name in ("jit", "errors"):
        shutil.copy(Path(trafficeq.__file__).with_name(f"{name}.py"), package)
    for name, text in (FILES | {"__init__": ""}).items():
        (package / f"{name}.py").write_text(text)
    return package


def work(package, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", "from trafficeq.job import work; print(work(10))"]
    done = subprocess.run(
        command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True
    )
    return int(done.stdout), done.stderr


def test_a_change_to_anything_that_a_kernel_imports_recompiles_it(install):
    answer, remarks = work(install)
    assert answer == 20 and "cached for later runs" in remarks
    assert work(install) == (20, "")
    (install / "constant.py").write_text("FACTOR = 3\n")
    assert work(install)[0] == 30
    assert len(list(install.glob("__pycache__/kernels/job-*"))) == 1


def test_the_chosen_cache_folder_is_used(install, tmp_path):
    work(install, NUMBA_CACHE_DIR=str(tmp_path / "chosen"))
    assert list((tmp_path / "chosen").rglob("*.nbi")) and not list(install.rglob("*.nbi"))


@pytest.mark.skipif(sys.platform == "win32", reason="the home's cache is found in another way")
def test_kernels_run_where_no_folder_can_be_written(install, tmp_path):
    blocked = install / "__pycache__"
    blocked.touch()  # a file in place of the folder stops even the superuser
    answer, remarks = work(install, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert answer == 20 and "NUMBA_CACHE_DIR" in remarks
    assert not list(tmp_path.rglob("*.nbi"))


def test_kernels_cannot_allocate_and_leave_other_users_of_numba_alone():
    before = numba.config.CACHE_DIR
    allocating = kernel(lambda count: np.zeros(count).sum())
    with pytest.raises(numba.TypingError, match="zeros"):
        allocating(3)
    assert before == numba.config.CACHE_DIR


def test_a_formula_finds_the_maths_library():
    time = np.array([0.5, 2.0, 7.0])
    cost = Utility.of("exp(time) + log(time) + time**1.3 + sqrt(time)")({"time": time})
    np.testing.assert_allclose(cost, np.exp(time) + np.log(time) + time**1.3 + np.sqrt(time))


def test_ctrl_c_is_not_lost_where_the_compiler_swallows_errors(ctrl_c):
    class Swallower(event.Listener):
        def on_start(self, compilation):
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)

        def on_end(self, compilation):
            pass

    def double(x):
        return 2 * x

    double.__module__, usual = "trafficeq.example", signal.getsignal(signal.SIGINT)
    with event.install_listener("numba:run_pass", Swallower()), pytest.raises(KeyboardInterrupt):
        jit.kernel(double)(1)
    assert signal.getsignal(signal.SIGINT) is usual


LOAD_ALL = """
import pkgutil, sys, numba, trafficeq
for found in pkgutil.walk_packages(trafficeq.__path__, "trafficeq."):
    if "@kernel" in open(found.module_finder.find_spec(found.name).origin, encoding="utf-8").read():
        __import__(found.name)
        for each in vars(sys.modules[found.name]).values():
            if isinstance(each, numba.core.dispatcher.Dispatcher) and each.stats.cache_path:
                for signature, *_ in each._cache._cache_file._load_index():
                    each.compile(signature)
                    print(each.py_func.__name__)
print("numba.np.linalg" in sys.modules)
"""


def test_cached_kernels_load_without_setting_up_the_compiler():
    assert Utility.of("2*time")({"time": np.ones(1)}) == 2  # which caches at least one
    done = subprocess.run([sys.executable, "-c", LOAD_ALL], capture_output=True, text=True)
    *loaded, compiler = done.stdout.split()
    assert (done.returncode, done.stderr, compiler) == (0, "", "False") and "_map" in loaded
