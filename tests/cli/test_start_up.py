"""What only a fresh process shows: imports, the console's encoding and the kernels' cache."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dregion_sim
from dregion_sim import jit
from dregion_sim.cli import app
from dregion_sim.propagation import Ionosphere, ModeSolver, Segment, Waveguide
from dregion_sim.propagation.modes import solver
from dregion_sim.propagation.modes.search import find_modes
from dregion_sim.propagation.modes.wave_vector import wave_vectors

ROOT = Path(dregion_sim.__file__).parents[1]
COMMANDS = [command.callback.__name__ for command in app.registered_commands]


def python(code, **variables):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment = kept | {"PYTHONPATH": str(ROOT)} | {k: str(v) for k, v in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done


def test_help_imports_no_numerical_package():
    done = python(f"""
import contextlib, sys
from dregion_sim.cli import main
for command in ([], *([name] for name in {COMMANDS})):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
heavy = sys.modules.keys() & {{"numpy", "numba", "xarray", "matplotlib"}}
assert not heavy, heavy
""")
    assert len(re.findall(r"Example:\s+dregion-sim", done.stdout)) == len(COMMANDS) + 1


def test_a_run_imports_only_what_it_uses(tmp_path):
    arguments = ["run", "zigman-belgrade-2011-02-18", "--set", "grid.points=1"]
    code = f"""
import contextlib, sys
from dregion_sim.cli import main
sys.argv[1:] = {[*arguments, "-o", str(tmp_path / "day.h5")]}
with contextlib.suppress(SystemExit):
    main()
unused = {{"coverage", "h5netcdf", "rich", "yaml", "dregion_sim.cli.plot"}}
print(sorted(sys.modules.keys() & unused))
"""
    assert python(code).stdout.endswith("\n[]\n")
    assert (tmp_path / "day.h5").is_file()


def test_numba_still_reads_its_own_settings(tmp_path):
    (tmp_path / ".numba_config.yaml").write_text("boundscheck: 1")
    code = f"""
import os; os.chdir({str(tmp_path)!r})
from dregion_sim import process
with process.without_numba_extras():
    import numba
print(numba.config.BOUNDSCHECK)
"""
    assert python(code).stdout == "1\n"


def test_garbage_is_still_collected_after_the_imports():
    code = """
import weakref
from dregion_sim import process
process.collect_seldom()
import xarray
class Ring:
    def __init__(self): self.next = self
rings = [weakref.ref(Ring()) for _ in range(1_000_000)]
print(sum(ring() is not None for ring in rings))
"""
    assert int(python(code).stdout) < 200_000


def test_blas_is_held_to_one_thread_though_it_is_loaded_late():
    code = """
import threadpoolctl
from dregion_sim.jit import one_blas_thread
with one_blas_thread():
    import scipy.linalg
threadpoolctl.threadpool_limits(2)
with one_blas_thread():
    print({one["num_threads"] for one in threadpoolctl.threadpool_info()})
"""
    assert python(code).stdout == "{1}\n"


def test_the_version(cli):
    assert cli("--version") == (0, f"{dregion_sim.__version__}\n", "")


def test_the_manual_has_every_command():
    manual = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")
    assert [name for name in COMMANDS if f"`{name}" not in manual] == []


def test_a_console_that_lacks_a_character_does_not_stop_a_command():
    code = """
from dregion_sim.cli import app, main
app.command("greet")(lambda: print("Nan\\xe7ay"))
main(["greet"])
"""
    assert python(code, PYTHONIOENCODING="ascii").stdout == "Nan\\xe7ay\n"


@pytest.mark.skipif(sys.platform != "linux", reason="blocks the cache folders of Linux")
def test_a_read_only_install_compiles_once_and_says_so_once(tmp_path):
    (tmp_path / "probe.py").write_text(
        "from dregion_sim.jit import kernel\n"
        "@kernel\ndef double(x): return 2 * x\n"
        "@kernel\ndef triple(x): return 3 * x\n"
    )
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # no folder can be made here, even by an administrator
    code = f"""
import dregion_sim
dregion_sim.__path__.append({str(tmp_path)!r})
from dregion_sim.probe import double, triple
print(double(triple(7)))
"""
    places = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": tmp_path}
    first, second = python(code, **places), python(code, **places)
    assert first.stdout == second.stdout == "42\n"
    assert (first.stderr.count("Compiling"), second.stderr) == (1, "")


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_cache_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = jit._temporary_cache()
    assert jit._temporary_cache() == folder
    Path(folder).chmod(0o777)
    assert jit._temporary_cache() != folder


@pytest.mark.parametrize("untried", [False, True], ids=["this numba", "a later numba"])
def test_a_kernel_is_compiled_again_when_one_that_it_calls_in_another_file_changes(
    tmp_path, untried
):
    package = tmp_path / "dregion_sim"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(jit.__file__, package)
    header = "from dregion_sim.jit import kernel\n"
    (package / "outer.py").write_text(
        f"from dregion_sim.inner import inner\n{header}@kernel\ndef outer(x): return inner(x) + 1\n"
    )
    code = "from dregion_sim.outer import outer; print(outer(10), len(outer.stats.cache_hits))"
    if untried:  # what leans on numba's private parts must not even be imported
        code = f"import numba as n; n.version_info = n.version_info._replace(short=(9, 0)); {code}"
    else:
        shutil.copy(Path(jit.__file__).with_name("lean_numba.py"), package)
    said = []
    for factor in (2, 2, 30):
        (package / "inner.py").write_text(f"{header}@kernel\ndef inner(x): return {factor} * x\n")
        said.append(python(f"import sys; sys.path.insert(0, {str(tmp_path)!r}); {code}").stdout)
    assert said == ["21 0\n", "21 1\n", "301 0\n"]


def test_a_cached_kernel_allocates_prints_and_raises_before_and_after_another_is_compiled(tmp_path):
    (tmp_path / "probe.py").write_text("""
import numpy as np
from dregion_sim.jit import kernel
@kernel
def inner(x):
    print("of", x)
    if x < 0: raise ValueError("negative")
    return np.arange(x)
@kernel
def outer(x): return -inner(x)[::-1], [x]
""")
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
import numba, numpy
from probe import outer
print(outer(2), numba.njit(lambda: numpy.ones(1))(), outer(1))
try: outer(-1)
except ValueError as error: print(error, len(outer.stats.cache_hits))
"""
    said = "of 2\nof 1\n(array([-1,  0]), [2]) [1.] (array([0]), [1])\nof -1\nnegative"
    assert [python(code).stdout for _ in range(2)] == [f"{said} 0\n", f"{said} 1\n"]


def test_another_process_compiles_a_kernel_once_and_this_one_waits_for_it(tmp_path):
    (tmp_path / "probe.py").write_text("""
from dregion_sim.jit import kernel
@kernel
def double(x): return 2 * x
def use(): open(__file__ + ".used", "a").write(str(double(1)))
""")
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
from dregion_sim.jit import compiling_beside
from probe import double, use
with compiling_beside(use, double):
    print(double(21), len(double.stats.cache_hits))
"""
    if hasattr(find_modes, "never_compiled"):
        assert [python(code).stdout for _ in range(2)] == ["42 1\n"] * 2
        assert (tmp_path / "probe.py.used").read_text() == "2"
    else:  # a later numba compiles them all here
        assert python(code).stdout == "42 0\n"


def test_that_process_compiles_the_search_for_the_types_that_a_run_has():
    sea = Segment(0, 4.0, 81, 5e-5, 60, 90, Ionosphere.wait(74, 0.3))
    ModeSolver().field(Waveguide(24e3, 1e3, [sea]), 2000e3)
    before = [repr(one.stats) for one in (find_modes, wave_vectors)]
    solver._call_the_largest()
    assert [repr(one.stats) for one in (find_modes, wave_vectors)] == before
