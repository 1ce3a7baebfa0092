"""Compiled code: its cache on disk, upgrades of discfdr, and versions of numba that were not tried."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import discfdr
from discfdr._nulls.counts import walk


def install(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(discfdr.__file__).parent, folder / "discfdr", ignore=ignored)


def printed(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


PROBE = """
from discfdr._jit import kernel
from discfdr._nulls.replicates.posterior import at_node

@kernel
def at_median(quantiles):
    return at_node(quantiles, 3)
"""


FULL_DISK = (
    "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
    "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000));"  # room for numba's index, and not for machine code
)


@pytest.mark.parametrize("disk", [pytest.param("", id="free"), pytest.param(FULL_DISK, id="nearly full")])
def test_a_version_installed_over_another_runs_its_own_code(tmp_path, disk):
    """Only a helper changes, in another file than the kernel. The cache stays, as it does under pip."""
    package = install(tmp_path)
    (package / "probe.py").write_text(PROBE)
    code = "import numpy; from discfdr.probe import at_median"
    code += "; print(at_median(numpy.array([1., 4, 16, 64])), len(at_median.stats.cache_hits))"
    environment = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    assert [printed(code, **environment) for _ in range(2)] == [["4.0", "0"], ["4.0", "1"]]

    changed = package / "_nulls/replicates/posterior.py"
    changed.write_text(changed.read_text("utf-8").replace("N_NODES = -3,", "N_NODES = -2,"), "utf-8")
    assert printed(disk + code, **environment) == ["8.0", "0"]
    assert printed(code, **environment) == ["8.0", "0" if disk else "1"]
    assert printed(code, **environment) == ["8.0", "1"]


def test_code_for_other_types_is_not_loaded_in_its_place(tmp_path):
    """Two processes that compile for different types at once can both take the first file name."""
    (tmp_path / "probe.py").write_text(PROBE)
    code = "import numpy; from probe import at_median"
    code += "; print(*(at_median(numpy.array([1, 4, 16, 64], kind)) for kind in (float, int)))"
    environment = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{Path(discfdr.__file__).parents[1]}"}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path)
    expected = printed(code, **environment)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(second, first)
    assert printed(code, **environment) == expected == ["4.0", "4.0"]


def test_a_later_numba_without_the_private_names_gives_the_same_results():
    later = (
        "import numba; from numba.core import caching, ccallback, codegen;"
        "numba.version_info = numba.version_info._replace(short=(9, 0));"
        "del caching.FunctionCache, codegen.JITCodeLibrary;"
    )
    code = (
        "import sys, discfdr, pandas;"
        "print(*pandas.DataFrame({'a': [0, 1]}).discfdr.binomial('a', n=5).pvalue);"
        "print('discfdr._jit.compilers' in sys.modules)"
    )
    *pvalues, is_imported = printed(later + code)
    assert list(map(float, pvalues)) == pytest.approx([2 / 32, 12 / 32], rel=1e-14)
    assert is_imported == "False"


@pytest.mark.slow
def test_an_install_with_nowhere_to_write_compiles_and_says_so(tmp_path):
    package = install(tmp_path)
    # Files in the place of the cache folders stop every user, which permissions would not.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "HOME": blocked, "XDG_CACHE_HOME": blocked}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = "import discfdr, pandas; print(pandas.DataFrame({'a': [0]}).discfdr.binomial('a', n=3).pvalue[0])"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert float(done.stdout) == 0.25
    assert done.stderr.count("compiling") == 1
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_a_full_cache_folder_does_not_stop_the_analysis(tmp_path):
    code = (
        "import resource, signal, discfdr, pandas; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100));"
        "print(pandas.DataFrame({'a': [0]}).discfdr.binomial('a', n=3).pvalue[0])"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    assert float(subprocess.check_output([sys.executable, "-c", code], env=environment, stderr=subprocess.PIPE)) == 0.25


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.slow
def test_a_damaged_cache_is_repaired(tmp_path, ending):
    code = "import numpy; from discfdr._arrays import gather; gather(numpy.zeros(1, int), 1)"
    code += "; from discfdr._arrays import _place; print(len(_place.stats.cache_hits))"

    def n_hits():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        return int(
            subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout
        )

    assert n_hits() == 0
    (stored,) = tmp_path.rglob(f"*.{ending}")
    stored.write_bytes(stored.read_bytes()[:40] + b"damage")
    assert [n_hits(), n_hits()] == [0, 1]


def test_any_compiled_function_can_call_a_helper_that_calls_others():
    @numba.njit
    def mode_of_poisson(rate):
        return walk.find_mode(walk.POISSON, (rate, 1.0, 1.0, 1.0), 0, 100)

    assert mode_of_poisson(7.5) == 7
