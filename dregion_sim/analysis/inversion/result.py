"""The result of an inversion, and its tables."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dregion_sim import earth
from dregion_sim.analysis.inversion.solution import Estimate, Solution
from dregion_sim.analysis.inversion.table import WaitTable
from dregion_sim.analysis.left_out import no_spans

_COLUMNS = [
    "time_utc", "path", "event", "status", "delta_amplitude_db", "delta_phase_deg",
    "hprime_km", "hprime_error_km", "beta_per_km", "beta_error_per_km",
    "electron_density_m3", "density_error_factor", "misfit", "turns",
    "quiet_hprime_km", "quiet_beta_per_km", "hprime_quiet_error_km", "beta_quiet_error_per_km",
    "rivals",
]  # fmt: skip


@dataclass(frozen=True)
class Inversion:
    """The Wait profiles that explain changes of a VLF signal.

    Attributes
    ----------
    estimates : pandas.DataFrame
        For a recording, a row for each flare and path, where h' has fallen most, or if it has
        not, moved most. For numbers, a row for each path.
        ``docs/invert.md`` lists the columns.
    series : pandas.DataFrame
        The same columns, for each minute and path of a recording.
    altitude_km : float
        The height of ``electron_density_m3``.
    paths : dict of str to GreatCircle
        The paths, by their labels.
    notes : tuple of str
        Why a path gave nothing.
    tables : dict
        The field of every profile on each path that needed it, which `plot_inversion` draws.
    left_out : pandas.DataFrame
        The flagged spans of the recording, as in a `Comparison`.
    """

    estimates: pd.DataFrame
    series: pd.DataFrame
    altitude_km: float
    paths: dict[str, earth.GreatCircle]
    notes: tuple[str, ...] = ()
    tables: dict[str, WaitTable] = field(default_factory=dict, repr=False)
    left_out: pd.DataFrame = field(default_factory=no_spans, repr=False)


def row(
    time: Any, path: str, event: str | None, changes: Any, found: Estimate, altitude_km: float
) -> dict[str, Any]:
    """Return one estimate as a row of the tables."""

    def figures(solution: Solution) -> dict[str, Any]:
        return {key: value for key, value in vars(solution).items() if key in _COLUMNS} | {
            "electron_density_m3": solution.density_m3(altitude_km),
            "density_error_factor": solution.density_error_factor(altitude_km),
        }

    return figures(found) | {
        "time_utc": time,
        "path": path,
        "event": event,
        "delta_amplitude_db": changes[0],
        "delta_phase_deg": changes[1],
        "rivals": [figures(rival) for rival in found.rivals],
    }


def frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return such rows as a table."""
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"time_utc": "datetime64[ns]"})


def peaks(series: pd.DataFrame) -> pd.DataFrame:
    """Return, for each event and path, the row of the largest fall, or else the worst misfit.

    If that fall is within its error, the track may be on a rival that rises, and a quiet minute
    would stand for the flare. The row is then that of the largest move either way.
    """
    tried = series[series["event"].notna() & series["misfit"].notna()]
    ordered = tried.assign(fall=tried["quiet_hprime_km"] - tried["hprime_km"]).sort_values(
        ["fall", "misfit"], ascending=False
    )
    fallen = ordered.drop_duplicates(["event", "path"]).query("fall > hprime_error_km")
    moved = ordered.sort_values(["fall", "misfit"], ascending=False, key=abs)
    first = pd.concat([fallen, moved]).drop_duplicates(["event", "path"])[_COLUMNS]
    return first.sort_values(["event", "path"], ignore_index=True)
