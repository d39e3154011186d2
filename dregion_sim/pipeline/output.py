"""The arrays of a result, filled in as a run goes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dregion_sim.antenna import WHIP
from dregion_sim.arrays import Array
from dregion_sim.config import Config
from dregion_sim.errors import SolverError
from dregion_sim.pipeline.disturbances import disturbance_variables, named
from dregion_sim.pipeline.model import Model
from dregion_sim.pipeline.prepared import PreparedPath
from dregion_sim.pipeline.signal import Signal
from dregion_sim.results.layout import COORDINATES, PROFILE, VARIABLES, Variable, make_result
from dregion_sim.results.stored import Writer

# The bits of mantissa that a file keeps. A weak flare is a small difference of electron densities.
_ELECTRON_BITS, _OTHER_BITS = 15, 10
_FEW_VALUES = 100_000  # a profile variable of no more is kept to the end, and written exactly
_ELLIPSE = {
    "ellipse_tilt_deg": "angle from the path of the loop that gets the most, anticlockwise",
    "ellipticity_deg": "arctangent of the minor over the major axis of the magnetic ellipse",
}


class Output:
    """A result in the making. `drawn` holds the parameters of an ensemble's members.

    With a `file`, large profiles go there as they come, rounded, and are not kept.
    """

    def __init__(
        self,
        config: Config,
        model: Model,
        paths: list[PreparedPath],
        drawn: Mapping[str, Array],
        file: Writer | None = None,
    ) -> None:
        self._paths, self._routes = paths, [path.route for path in paths]
        self._file = file
        self._edges = np.cumsum([0, *(route.point_m.size for route in self._routes)])
        self._values, self._variables = _fixed_values(config, paths), dict(VARIABLES)
        if (antennas := {route.receiver.antenna for route in self._routes}) != {WHIP}:
            antenna = " or ".join(sorted(map(str, antennas)))
            whip, own = VARIABLES["amplitude_db"].long_name, f"signal of the receiver's {antenna}"
            for name, old in VARIABLES.items():
                self._variables[name] = old._replace(long_name=old.long_name.replace(whip, own))
        for name, label in _ELLIPSE.items():
            self._variables[name] = Variable(("time", "path"), "degree", label)
            self._variables[f"quiet_{name}"] = Variable(
                ("time", "path"), "degree", f"quiet {label}"
            )
        for name, _, long_name, _ in model.chemistry.species:
            label = long_name or f"{name} density"
            self._variables[f"{name}_density"] = Variable(PROFILE, "m-3", label)
        for source in model.sources:
            label = f"ion-pair production by {getattr(source, 'long_name', source.name)}"
            self._variables[f"production_{source.name}"] = Variable(PROFILE, "m-3 s-1", label)
        for key, column in drawn.items():
            one, name = model.parameters()[key], "_".join(["member", *key.split(".")[1:]])
            self._variables[name] = Variable(
                ("member",), one.unit, f"{one.meaning}, in each member"
            )
            self._values |= {name: column, "member": np.arange(column.size)}

    def store(
        self, path: int, found: Mapping[str, Array], rows: Any = np.s_[:], *member: int
    ) -> None:
        """Store some variables of one path, at some of the output times."""
        for name, new in found.items():
            dims = self._variables[name].dims
            if dims != PROFILE and not np.isfinite(new).all():  # the model has checked those
                cause = f"{name} is not finite with these settings"
                raise SolverError(f"{self._routes[path].name}: {cause}.")
            shape = [self._values[dim].size for dim in dims]
            place: Any = slice(*self._edges[path : path + 2]) if "point" in dims else path
            if self._file and dims == PROFILE and math.prod(shape) > _FEW_VALUES:
                bits = _ELECTRON_BITS if name.endswith("electron_density") else _OTHER_BITS
                if path == rows[0] == 0:
                    self._file.begin(name, shape, bits, self._attributes(name, bits))
                self._file.append(name, int(place.start), new)
                continue
            if name not in self._values:
                self._values[name] = np.empty(shape, np.float32 if "point" in dims else float)
            self._values[name][rows, place, *member] = new

    def _attributes(self, name: str, bits: int) -> dict[str, Any]:
        """Return those of a profile in the file."""
        places = (k for k, v in COORDINATES.items() if v.dims == ("point",) and k != "point")
        return {
            "long_name": self._variables[name].long_name,
            "units": self._variables[name].units,
            "relative_precision": 0.5 ** (bits + 1),
            "coordinates": " ".join(sorted(places)),
        }

    def store_signals(self, path: int, run: Signal, quiet: Signal) -> None:
        """Store the signal of one path, and its twin."""
        route = self._routes[path]
        for prefix, signal in (("", run), ("quiet_", quiet)):
            found = signal._asdict()
            found |= zip(_ELLIPSE, found.pop("ellipse_deg").T, strict=False)
            self.store(path, {prefix + name: values for name, values in found.items()})
        for name in ("hprime_km", "beta_per_km"):
            middle = route.between_points(getattr(run, name), route.length_m / 2)
            self.store(path, {f"midpoint_{name}": middle})

    def store_member(self, path: int, member: int, run: Signal, quiet: Signal) -> None:
        """Store those of a member, whose phase starts within half a turn of the run's."""
        turns = np.round((run.phase_deg[0] - self._values["phase_deg"][0, path]) / 360)
        for prefix, (amplitude, phase, *_) in (("member", run), ("member_quiet", quiet)):
            found = {
                f"{prefix}_amplitude_db": amplitude,
                f"{prefix}_phase_deg": phase - 360 * turns,
            }
            self.store(path, found, np.s_[:], member)

    def result(self, attributes: Mapping[str, Any]) -> xr.Dataset:
        """Return the labelled result; with a file, write it and return what was kept."""
        events = {p.route.name: p.log.events(p.clock.start, p.route) for p in self._paths}
        values = self._values | disturbance_variables(events, self._values)
        acting = named(one for some in events.values() for one in some)
        result = make_result(values, self._variables, {**attributes, **acting})
        if self._file:
            self._file.add(result)
        return result


def _fixed_values(config: Config, paths: list[PreparedPath]) -> dict[str, Any]:
    """Return the coordinates, and the variables that are known before the run."""
    sun, clock, routes = paths[0].sun, paths[0].clock, [path.route for path in paths]
    time = clock.utc(clock.output_s)
    point_path = [route.name for route in routes for _ in route.point_m]
    values = {
        "time": time,
        "path": [route.name for route in routes],
        "frequency_hz": [route.transmitter.frequency_hz for route in routes],
        "power_w": [route.transmitter.power_w for route in routes],
        "length_km": [route.length_m / 1e3 for route in routes],
        "point": np.arange(len(point_path)),
        "point_path": point_path,
        "distance_km": np.concatenate([route.point_m / 1e3 for route in routes]),
        "altitude": config.grid.altitude_km,
        "xray_filled": sun.filled(time),
        "day": sun.indices["time"].values.astype("datetime64[D]").astype("datetime64[ns]"),
        "flare_flux_w_m2": sun.flares["peak_flux_w_m2"].to_numpy(float),
    }
    if config.absorption.enabled:
        values["hf_frequency_hz"] = config.absorption.frequency_hz
    for prefix in ("", "quiet_"):
        curve = sun.channels(time, quiet=bool(prefix))
        values |= {f"{prefix}{name}_w_m2": channel for name, channel in curve.items()}
    for name in ("latitude_deg", "longitude_deg"):
        values[name] = np.concatenate([getattr(route, name) for route in routes])
        for end in ("transmitter", "receiver"):
            values[end] = [getattr(route, end).name for route in routes]
            values[f"{end}_{name}"] = [float(getattr(getattr(r, end), name)) for r in routes]
    for name in ("start", "peak", "end"):
        values[f"flare_{name}"] = sun.flares[name].dt.round("s").to_numpy("datetime64[ns]")
    values |= {str(name): column.values for name, column in sun.indices.items()}
    return {name: np.asarray(value) for name, value in values.items()}
