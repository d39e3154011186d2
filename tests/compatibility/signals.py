"""The signals of the bundled configs, as release 0.1.0 gave them with each row solved in full.

    python tests/compatibility/signals.py NAME...

writes `signals/NAME.csv`. Do that only for a new config, or when a result has been corrected.
"""

import sys
import tomllib
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import dregion_sim
from dregion_sim.propagation import ModeSolver, amplitude_db

FOLDER = Path(__file__).with_name("signals")
CONFIGS = Path(__file__).parents[2] / "configs"
COLUMNS = ["amplitude_db", "phase_deg", "quiet_amplitude_db", "quiet_phase_deg"]
ROWS = 144  # at most, for each config
SETTINGS = {"profiles": False, "grid.day_before": False, "grid.twilight_step_s": 60}
# One case stands for each batch. What follows a dot names a variant.
CASES = {
    "batch": {"tx": "GQD", "date": "2014-12-21", "xray.flares": ["X2@11:00"]},
    "season": {"date": "2009-01-01"},
    "vtx-kolkata-2025-01-05": {  # pinned with this synthetic light curve
        "xray.background": "C2",
        "xray.flares": [
            "M4.1@02:39",
            "C5.6@05:33",
            "C7.1@06:58",
            "M2.0@07:18",
            "M4.1@09:33",
            "M2.3@15:36",
        ],
    },
    "sgr1806-20": {"tx": "NPM", "end": "21:40"},
    "grb221009a": {"tx": "DHO", "end": "13:30"},
    "palit2026.iri": {"chemistry.initial": "iri"},
}


def signals(name):
    """Run a bundled config with that release's physics, and return a table of every few steps.

    The first table is the run's own. The second has no error of interpolation between knots.
    """
    config = tomllib.loads((CONFIGS / f"{name.partition('.')[0]}.toml").read_text(encoding="utf-8"))
    config.pop("batch", None)
    series, asked = ModeSolver.series, {}

    def recorded(solver, waveguide, distance_m, *more):
        field = series(solver, waveguide, distance_m, *more)
        for step, level in enumerate(amplitude_db(field)):
            asked[round(level, 10)] = solver, waveguide, distance_m, step, field[step]
        return field

    def exact_over_interpolated(level):
        solver, waveguide, distance_m, step, field = asked[round(np.float64(level), 10)]
        return solver.field(waveguide.at(step), distance_m)[0] / field

    with warnings.catch_warnings(), mock.patch.object(ModeSolver, "series", recorded):
        warnings.simplefilter("ignore", dregion_sim.DRegionWarning)
        physics = {} if "preset" in config else {"chemistry.set": "four-species"}
        day = dregion_sim.simulate(config, SETTINGS | physics | CASES.get(name, {}))
        stride = -(-day.amplitude_db.size // ROWS)
        fast = day[COLUMNS].isel(time=slice(None, None, stride)).to_dataframe(["time", "path"])
        exact = fast[COLUMNS].copy()
        for twin in ("", "quiet_"):
            ratio = np.array([*map(exact_over_interpolated, fast[f"{twin}amplitude_db"])])
            exact[f"{twin}amplitude_db"] += 20 * np.log10(abs(ratio))
            exact[f"{twin}phase_deg"] += np.angle(ratio, deg=True)
    return fast[COLUMNS], exact


if __name__ == "__main__":
    for name in sys.argv[1:]:
        signals(name)[1].to_csv(FOLDER / f"{name}.csv", float_format="%.4f")
