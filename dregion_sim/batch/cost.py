"""What a case will cost, before it is run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dregion_sim import earth
from dregion_sim.config import Config
from dregion_sim.pipeline.clock import COARSE_STEP_S
from dregion_sim.pipeline.route import point_count

# Seconds of one core, fitted to the runs of `benchmarks/batch.py cost`.
_PER_CASE_S = 0.1
_PER_POINT_HOUR_S = 0.0025
_SHARE_OF_STEPS = 0.6  # of that cost, the part that grows with output steps below a minute
_LWPC_PER_SEGMENT_S = 0.025  # for each time step
_FILE_HEADER_BYTES = 138_000
_FURTHER_HEADER_BYTES = 50_000  # for the variables of the profiles, and as much for an ensemble's
_PROFILE_BYTES = 19  # all of a point's profiles at one height and time, compressed
_DETAILED_FACTOR = 4.3  # on the time and on the profiles, for the detailed chemistry


class Cost(NamedTuple):
    """Seconds of one core, and the size of the result."""

    seconds: float = 0.0
    size_bytes: float = 0.0


def estimate_cost(config: Config, paths: Sequence[earth.GreatCircle]) -> Cost:
    """Return the cost of a run. A span that only its flux file knows is taken to be a day."""
    span_s = (config.end - config.start).total_seconds() if config.start and config.end else 86400
    points = sum(point_count(path, config) for path in paths)
    steps, members = math.ceil(span_s / config.step_s), config.ensemble.members

    finer = 1 + _SHARE_OF_STEPS * max(COARSE_STEP_S / config.step_s - 1, 0)
    factor = _DETAILED_FACTOR if config.chemistry.set == "detailed" else 1
    seconds = factor * _PER_POINT_HOUR_S * points * (span_s * finer + config.grid.spin_up_s) / 3600
    if config.propagation.backend == "lwpc":
        segments = sum(math.ceil(path.length_m / 1e3 / config.grid.segment_km) for path in paths)
        seconds += _LWPC_PER_SEGMENT_S * segments * steps

    per_point = 20 + (
        factor * _PROFILE_BYTES * config.grid.altitude_km.size if config.profiles else 0
    )
    per_step = 41 + (48 + 32 * members) * len(paths) + per_point * points
    header = _FILE_HEADER_BYTES + _FURTHER_HEADER_BYTES * (config.profiles + bool(members))
    return Cost(_PER_CASE_S + seconds * (1 + members), header + steps * per_step)
