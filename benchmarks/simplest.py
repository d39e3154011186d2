"""Methods with no physics: for the rows of the scorecard, and for finding flares.

    python benchmarks/simplest.py DATA_FOLDER

This scores the second kind. `scorecard.py` prints the first beside the model.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from labels import QUANTITIES, index, known_flares, recording_of

from dregion_sim import formats, sun
from dregion_sim.analysis.many_days import from_the_others
from dregion_sim.analysis.measure import FLARE_VISIBLE, MINUTE

_ENOUGH_FOR_ZENITH = 20  # flares on a path


def _from_other_days(own, name):
    """Predict a path's changes by a line in log flux and cos(zenith), fitted to its other days."""
    terms = np.column_stack([np.ones(len(own)), np.log(own["peak_flux_w_m2"]), own["cosine"]])
    others = own["day"].to_numpy() != own["day"].to_numpy()[:, None]
    lines = [np.linalg.lstsq(terms[used], own[name][used], rcond=None)[0] for used in others]
    return (terms * lines).sum(axis=1)


def with_simplest(table):
    """Add to a row's labels what the others predict, as `simplest_...`.

    A delay is their median. A row with few flares has one line in log flux for all its paths.
    """
    table = table.assign(**{f"simplest_{name}": np.nan for name in QUANTITIES})
    for name in QUANTITIES:
        known = table.dropna(subset=name)
        many = len(known) >= _ENOUGH_FOR_ZENITH
        for _, own in known.groupby("transmitter" if many else "row"):
            if len(own) < 3:
                continue
            if "delay" in name:
                guess = from_the_others(own[name])
            elif many:
                guess = _from_other_days(own, name)
            else:
                guess = from_the_others(own[name], own["peak_flux_w_m2"])
            table.loc[own.index, f"simplest_{name}"] = guess
    return table


def minutes_from_another_day(minima):
    """Yield how far each minimum is from one on the nearest other day of its path, if any."""
    days, times = pd.to_datetime(minima["day"]), pd.to_timedelta(minima["utc"] + ":00")
    for day, time, receiver in zip(days, times, minima["receiver"], strict=True):
        apart = (days - day)[(minima["receiver"] == receiver) & (days != day)].abs()
        if len(apart):
            yield (times[apart.index[apart == apart.min()]] - time).abs().min() / MINUTE


def threshold_alarms(paths, time):
    """Return when a daytime amplitude has moved by 1 dB in 10 minutes, after 10 calm ones."""
    moved = pd.Series(False, range(time.size))
    for path in paths:
        change = pd.Series(path.trace(time.values).amplitude_db).diff(10).abs()
        moved |= (change > 1) & path.sunlit(time.values, FLARE_VISIBLE)
    return time[moved & (moved.rolling(11, min_periods=1).sum() == 1)]


def _score_threshold(data, entries):
    """Count the large changes that such alarms find, and the alarms near no flare at all."""
    found, stray = [], 0
    for entry in entries:
        time = pd.date_range(entry["date"], periods=1440, freq="min").as_unit("ns")
        alarms = threshold_alarms([recording_of(data, entry)()], time)
        if entry.get("goes_file"):
            events = sun.find_flares(formats.read_xray(data / entry["goes_file"]))
        else:
            events = known_flares(data, entry["date"])
        first, last = events["start"] - 5 * MINUTE, events["peak"] + 60 * MINUTE
        stray += sum(not ((first <= alarm) & (alarm <= last)).any() for alarm in alarms)
        for flare in entry.get("flares", ()):
            if abs(flare["observed_delta_db"] or 0) >= 2:
                late = (alarms - pd.Timestamp(flare["peak_utc"].rstrip("Z"))) / MINUTE
                found.append(((late >= -30) & (late <= 10)).any())
    print(
        f"A threshold, on {len(entries)} days: {sum(found)} of {len(found)} changes of 2 dB; "
        f"{stray} alarms with no flare in the hour before"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of real data")
    data = parser.parse_args().data
    if not (data / "pairs.json").is_file():
        parser.error(f"{data} holds no pairs.json")
    names = ("pairs", "pairs_supersid", "flares_without_goes_file", "quiet_days")
    _score_threshold(data, [entry for name in names for entry in index(data, name)])


if __name__ == "__main__":
    main()
