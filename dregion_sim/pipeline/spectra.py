"""The Sun's spectra for the pieces of a run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.environment import Environment, same_argument
from dregion_sim.pipeline.solar import SolarInput

_BLOCK_TIMES = 4096  # a busy day, in 6 MB


@dataclass(eq=False)
class Spectra:
    """Gives what `SolarInput` does for consecutive ones of some `times`.

    A labelled spectrum costs more to make than its numbers do, so one is made for a whole block of
    times and then cut. A measured spectrum may have thousands of bands, and is taken as it comes.
    """

    times: Array
    _blocks: dict[Any, tuple[int, int, Any, Any, Any]] = field(default_factory=dict, init=False)

    def xray(self, env: Environment, sun: SolarInput, spectrum: Any) -> Any:
        """Return the spectrum above 1 keV, and its quiet twin: the same object if they agree."""
        return self._cut(SolarInput.xray, env.time.ravel(), sun, spectrum)

    def euv(self, env: Environment, sun: SolarInput, xray: Any) -> Any:
        """Return the same below 1 keV. `xray` is None unless the spectrum is measured."""
        return self._cut(SolarInput.euv, env.time.ravel(), sun, xray)

    def _cut(self, make: Callable[..., Any], time: Array, sun: SolarInput, how: Any) -> Any:
        if sun.measured or time.size == self.times.size:
            return make(sun, time, how)
        first = int(np.searchsorted(self.times, time[0]))
        begin, end, of_sun, before, both = self._blocks.get(make, (0, 0, None, None, None))
        inside = begin <= first and first + time.size <= end
        if not (inside and of_sun is sun and same_argument(before, how)):
            begin, end = first, first + max(_BLOCK_TIMES, time.size)
            both = make(sun, self.times[begin:end], how)
            self._blocks[make] = begin, end, sun, how, both
        (run, twin), rows = both, slice(first - begin, first - begin + time.size)
        if run is twin or np.array_equal(run.values[rows], twin.values[rows]):
            return (twin.isel(time=rows),) * 2
        return run.isel(time=rows), twin.isel(time=rows)
