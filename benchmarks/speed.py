"""Speed, memory and the accuracy of the fast path, beside LWPC if DREGION_SIM_LWPC names it.

    python benchmarks/speed.py [SECTION ...] [--against REVISION] [--stride N]

It needs Linux and an idle machine. Everything runs on one core, except where a row says otherwise.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import compileall
import json
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from dregion_sim import DRegionWarning, Model, load_config, simulate
from dregion_sim.pipeline.run import run
from dregion_sim.pipeline.timing import Stopwatch
from dregion_sim.propagation import Ionosphere, ModeSettings, ModeSolver, amplitude_db
from dregion_sim.propagation.lwpc import LwpcBackend, deck, install, process

# Busy synthetic days, with an X10 on each path and flares near both terminators.
DAYS = {
    "VTX-Kolkata": ("VTX", "Kolkata", "2025-01-05", "M4@01:30 C7@05:30 X10@07:18 M4@11:30"),
    "DHO-Belgrade": ("DHO", "Belgrade", "2014-06-10", "M4@03:30 C7@08:00 X10@11:42 M4@18:30"),
    "NAA-Tunis": ("NAA", "Tunis", "2012-06-09", "M4@07:00 C7@11:30 X10@14:00 M4@20:00"),
}
SUNRISE = {"VTX-Kolkata": (0, 2), "DHO-Belgrade": (2, 4), "NAA-Tunis": (5, 8)}  # hours UTC
ROOT = Path(__file__).resolve().parents[1]
HAVE_LWPC = bool(os.environ.get("DREGION_SIM_LWPC"))
ALL_CORES = os.sched_getaffinity(0)
ONE_CORE, TWO_CORES = {min(ALL_CORES)}, set(sorted(ALL_CORES)[:2])
NULL_DB = 15  # a null is this far below the highest level within half an hour


def settings(name, **more):
    tx, rx, date, flares = DAYS[name]
    return {"tx": tx, "rx": rx, "date": date, "xray.flares": flares.split()} | more


class Recorder(ModeSolver):
    """The bundled solver, keeping what it was asked and what it answered."""

    def series(self, waveguide, distance_m, progress=None):
        field = super().series(waveguide, distance_m, progress)
        self.__dict__["asked"] = waveguide, distance_m, field
        return field


@cache
def day(name):
    """Return a warm day's waveguides, distance and field, and its seconds by stage."""
    run(load_config(settings(name, end="00:05")))
    solver, stopwatch = Recorder(), Stopwatch()
    run(
        load_config(settings(name, threads=1)),
        model=replace(Model.from_config(), backend=solver),
        stopwatch=stopwatch,
    )
    return *solver.asked, dict(stopwatch.seconds)


def thinned(waveguide, stride):
    some = {
        i: Ionosphere(i.altitude_m, i.electron_density_m3[::stride])
        for i in {segment.ionosphere for segment in waveguide.segments}
    }
    segments = [replace(s, ionosphere=some[s.ionosphere]) for s in waveguide.segments]
    return replace(waveguide, segments=segments)


def command(arguments, cores=ONE_CORE, **environment):
    """Run the program; return its wall time [s], peak memory [MB] and the size of its file [MB]."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as said:
        begun = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-c", _MEASURED, *arguments],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=said,
            env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        code, seconds = child.wait(), time.perf_counter() - begun
        said.seek(0)
        text = said.read().decode()
        if code:
            sys.exit(f"dregion-sim {' '.join(arguments)} failed:\n{text}")
        result = Path(folder, "day.h5")
        size = result.stat().st_size / 1e6 if result.exists() else 0.0
    peak = float(text.rsplit("VmHWM:", 1)[1].split()[0]) * 1024 / 1e6
    return {"seconds": seconds, "peak MB": peak, "file MB": size}


# The child reports its own high-water mark: the one from wait4 starts at this process's size.
_MEASURED = """
import atexit, sys
atexit.register(lambda: sys.stderr.write(open("/proc/self/status").read()))
from dregion_sim.cli import main
main()
"""


def run_command(keys, **options):
    changes = [word for k, v in keys.items() for word in ("--set", f"{k}={json.dumps(v)}")]
    return command(["run", *changes, "-o", "day.h5"], **options)


def cpu_seconds(function):
    begun = time.process_time()
    return function(), time.process_time() - begun


def errors(field, truth):
    return np.abs(amplitude_db(field) - amplitude_db(truth)), np.abs(
        np.angle(field / truth, deg=True)
    )


def away_from_nulls(level_db):
    level = pd.Series(level_db)
    return (level > level.rolling(61, center=True, min_periods=1).max() - NULL_DB).values


def python_day(keys, cores=ONE_CORE):
    """Return the wall time [s] of `simulate`, in a process that has run before."""
    os.sched_setaffinity(0, cores)
    simulate(keys | {"start": "12:00", "end": "12:05", "grid.spin_up_s": 0})
    begun = time.perf_counter()
    simulate(keys)
    seconds = time.perf_counter() - begun
    os.sched_setaffinity(0, ONE_CORE)
    return seconds


def expo_seconds():
    """Return LWPC's own process time on its cheapest deck, for each step of a run and its twin."""
    if not HAVE_LWPC:
        return np.nan
    program = install.find_executable(None)
    files = {f"{deck.NAME}.inp": (ROOT / "tests/propagation/lwpc_io/expo/expo.inp").read_text()}
    given = program, install.find_ground_map(program, None), files, b"", 60, threading.Event()
    return 2 * 1440 * np.median([process.run_lwpc(*given)[2] for _ in range(9)])


def expo(_):
    """DHO-Belgrade against 2 x 1440 runs of LWPC's cheapest deck: medians of five rounds."""
    keys = settings("DHO-Belgrade")
    rounds = [(expo_seconds(), run_command(keys)["seconds"], python_day(keys)) for _ in range(5)]
    lwpc, whole, second = np.median(rounds, axis=0)
    times = {"LWPC, s": lwpc, "a whole run, s": whole, "a second day from Python, s": second}
    return pd.Series(times | {"ratio, whole run": lwpc / whole, "ratio, Python": lwpc / second})


def cores(_):
    """NAA-Tunis on one core and on two: medians of five rounds. Two at once show the machine."""
    keys, both = settings("NAA-Tunis"), (ONE_CORE, TWO_CORES)

    def whole(cores):
        return run_command(keys, cores=cores)["seconds"]

    def one_round():
        one, two = map(whole, both)
        with ThreadPoolExecutor() as pool:
            pair = max(pool.map(whole, [{core} for core in TWO_CORES]))
        return [one, two], [python_day(keys, some) for some in both], [2 * one, pair]

    rows, columns = (
        ["a whole run", "from Python", "two whole runs"],
        ["one core, s", "two cores, s"],
    )
    table = pd.DataFrame(np.median([one_round() for _ in range(5)], axis=0), rows, columns)
    return table.assign(ratio=table["one core, s"] / table["two cores, s"])


def first(options):
    """The first run of DHO-Belgrade, on two cores, with no kernel compiled: medians of three."""
    with tempfile.TemporaryDirectory() as folder:
        trees = {"first run, s": ROOT}
        if options.against:
            archive = subprocess.check_output(["git", "archive", options.against], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
            compileall.compile_dir(Path(folder, "dregion_sim"), quiet=1)
            trees[f"that of {options.against}, s"] = folder

        def cold(tree):
            folders = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
            return run_command(settings("DHO-Belgrade"), cores=TWO_CORES, **folders)["seconds"]

        rounds = [[cold(tree) for tree in trees.values()] for _ in range(3)]
        found = dict(zip(trees, np.median(rounds, axis=0), strict=True))
    if options.against:
        found["ratio"] = np.divide(*found.values())
    helps = [command(["--help"])["seconds"] for _ in range(3)]
    return pd.Series(found | {"--help, s": np.median(helps)})


def detailed(_):
    """DHO-Belgrade from Python, with the default chemistry and with the detailed one."""
    keys = settings("DHO-Belgrade")
    usual, full = python_day(keys), python_day(keys | {"chemistry.set": "detailed"})
    return pd.Series({"default, s": usual, "detailed, s": full, "ratio": full / usual})


def memory(_):
    """The whole run of DHO-Belgrade on two cores, for one day and for thirty with its flares."""
    keys = settings("DHO-Belgrade")
    dates = np.datetime64(keys["date"]) + np.arange(30)
    daily = [flare.replace("@", f"@{date}T") for date in dates for flare in keys["xray.flares"]]
    runs = {"1 day": keys, "30 days": keys | {"days": 30, "xray.flares": daily}}
    table = pd.DataFrame({label: run_command(one, cores=TWO_CORES) for label, one in runs.items()})
    return table.assign(ratio=table["30 days"] / table["1 day"])


def sunrise(_):
    """The most that a window at sunrise, and a step of 10 s in it, differ away from nulls."""
    table = {}
    os.sched_setaffinity(0, TWO_CORES)
    for name, hours in SUNRISE.items():
        keys = settings(name, profiles=False)
        span = dict(zip(("start", "end"), (f"{hour:02}:15" for hour in hours), strict=True))
        whole, window = simulate(keys), simulate(keys | span)
        clear = away_from_nulls(whole.amplitude_db.values[:, 0])[whole.time.isin(window.time)]
        others = {"window - day": whole, "10 s - 60 s": simulate(keys | span | {"step_s": 10})}
        table[name] = {}
        for label, other in others.items():
            gap = (other[["amplitude_db", "phase_deg"]] - window).isel(time=clear)
            table[name][f"{label}, dB"] = abs(gap.amplitude_db).max().item()
            table[name][f"{label}, deg"] = abs((gap.phase_deg + 180) % 360 - 180).max().item()
    os.sched_setaffinity(0, ONE_CORE)
    return pd.DataFrame(table)


def days(options):
    """A day of 24 h at 60 s with its quiet twin, against LWPC with its default options."""
    table = {}
    for name in DAYS:
        waveguide, distance, _, stages = day(name)
        whole = run_command(settings(name))
        some = thinned(waveguide, options.stride)
        single = [some.at(step) for step in range(some.steps)]
        alone = cpu_seconds(lambda: [ModeSolver().field(w, distance) for w in single])[1]  # noqa: B023
        column = table[name] = {
            "length, km": distance / 1e3,
            "segments": len(waveguide.segments),
            "distinct time steps": waveguide.steps,
            "our propagation, s": stages["propagation"],
            "our whole run, s": whole["seconds"],
            "peak memory, MB": whole["peak MB"],
            "file, MB": whole["file MB"],
            "one path from nothing, ms": 1e3 * alone / some.steps,
        }
        if HAVE_LWPC:
            lwpc = LwpcBackend(options="default")
            lwpc.series(some, distance)
            each = lwpc.process_time_s / lwpc.runs
            column |= {
                "LWPC, one path, ms": 1e3 * each,
                "LWPC's propagation, s": each * waveguide.steps,
                "ratio, propagation": each * waveguide.steps / stages["propagation"],
                "ratio, whole run": each * waveguide.steps / whole["seconds"],
                "ratio, one path": each * some.steps / alone,
            }
    return pd.DataFrame(table)


def stages(_):
    """Seconds by stage."""
    return pd.DataFrame({name: day(name)[3] for name in DAYS})


def accuracy(options):
    """The fast path against a solve at every step."""
    table, stride = {}, max(options.stride // 10, 1)
    for name in DAYS:
        waveguide, distance, fast, _ = day(name)
        truth = ModeSolver(ModeSettings(every_step=True)).series(
            thinned(waveguide, stride), distance
        )
        db, deg = errors(fast[::stride], truth)
        clear = away_from_nulls(amplitude_db(fast))[::stride]
        table[name] = {
            "steps checked": truth.size,
            "within 0.05 dB and 0.5 deg, %": 100 * np.mean((db <= 0.05) & (deg <= 0.5)),
            "largest away from nulls, dB": db[clear].max(),
            "largest away from nulls, deg": deg[clear].max(),
        }
    return pd.DataFrame(table)


def agreement(options):
    """The two back ends on the bundled 2025-01-05 day, LWPC with converged options."""
    if not HAVE_LWPC:
        return "skipped: DREGION_SIM_LWPC is not set"
    solver, stride = Recorder(), options.stride
    run(load_config("vtx-kolkata-2025-01-05"), model=replace(Model.from_config(), backend=solver))
    waveguide, distance, ours = solver.asked
    db, deg = errors(ours[::stride], LwpcBackend().series(thinned(waveguide, stride), distance))
    return pd.DataFrame({"dB": db, "deg": deg}).agg(["count", "median", "mean", "max"]).T


USUAL = expo, cores, first, detailed, memory, sunrise
SECTIONS = {f.__name__: f for f in (*USUAL, days, stages, accuracy, agreement)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    known = f"{', '.join(SECTIONS)} (the first {len(USUAL)})"
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=known)
    parser.add_argument("--against", metavar="REVISION", help="a commit to time the first run of")
    parser.add_argument("--stride", type=int, default=80, help="give LWPC every Nth step (80)")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    warnings.simplefilter("ignore", DRegionWarning)
    compileall.compile_dir(ROOT / "dregion_sim", quiet=1)  # as an install does
    run_command(settings("DHO-Belgrade"), cores=TWO_CORES)  # compiles the kernels
    os.sched_setaffinity(0, ONE_CORE)
    for section in [SECTIONS[name] for name in options.sections] or USUAL:
        table = section(options)
        text = table if isinstance(table, str) else table.to_string(float_format=_figure)
        print(f"\n{section.__doc__}\n{text}", flush=True)


def _figure(value):
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


if __name__ == "__main__":
    main()
