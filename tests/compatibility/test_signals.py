"""The bundled configs give the released signals, to 0.01 dB and 0.1 degree.

The fast path has its own error, which depends on its knots, and is held to its stated bound.
"""

import runpy
import shutil
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

SCRIPT = runpy.run_path(str(Path(__file__).with_name("signals.py")))
PINNED = sorted(file.stem for file in SCRIPT["FOLDER"].glob("*.csv"))


@pytest.mark.parametrize("name", PINNED)
def test_a_bundled_config_gives_the_released_signal(name):
    if name.endswith(".iri") and not (find_spec("iri2016") and shutil.which("gfortran")):
        pytest.skip("needs the iri extra and gfortran")
    released = pd.read_csv(SCRIPT["FOLDER"] / f"{name}.csv", index_col=[0, 1], parse_dates=[0])
    fast, found = SCRIPT["signals"](name)
    assert list(found.index) == list(released.index)
    for column in released:
        bound = 0.01 if column.endswith("_db") else 0.1
        assert found[column].values == pytest.approx(released[column].values, abs=bound), column
        assert (abs(fast[column] - released[column]) <= 5 * bound).mean() >= 0.95, column


def test_every_config_of_a_run_or_batch_is_pinned():
    files = SCRIPT["CONFIGS"].glob("*.toml")
    configs = {file.stem: tomllib.loads(file.read_text("utf-8")) for file in files}
    runs = {name for name, keys in configs.items() if "xray" in keys}
    assert runs and runs <= set(PINNED)
