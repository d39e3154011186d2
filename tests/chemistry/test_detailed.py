import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dregion_sim import InputError, Model, earth, open_result
from dregion_sim.chemistry.neutrals import minor_neutrals
from dregion_sim.chemistry.rates import Coefficients
from dregion_sim.chemistry.reactions import AIR_GASES, charge, result_name
from dregion_sim.chemistry.twilight import sunlight
from dregion_sim.config.reactions import read_scheme
from dregion_sim.environment import Column, Environment
from dregion_sim.errors import SolverError
from dregion_sim.times import duration

HEAD = 'format = "dregion-sim reactions"\nformat_version = 1\n'
RATE = '{ k = 1e-9, source = "a test" }'
AIR = earth.neutral_air("2015-03-21", [40], [0], f107=120, f107_mean=120, ap=8)


@pytest.fixture(scope="module")
def model():
    return Model.from_config(None, {"chemistry.set": "detailed"})


def environment(seconds, zenith_deg, altitude_km):
    time = np.datetime64("2015-03-21", "ns") + duration(np.array(seconds, float))
    return Environment(
        time=time[:, None, None],
        latitude_deg=np.array([[40.0]]),
        longitude_deg=np.zeros((1, 1)),
        altitude_km=np.array(altitude_km, float),
        zenith_deg=np.broadcast_to(zenith_deg, time.shape).astype(float)[:, None, None],
        xray=None,
        euv=None,
        column=Column(AIR),
    )


def with_file(folder, text):
    (path := folder / "mine.toml").write_text(HEAD + text)
    return Model.from_config(None, {"chemistry.set": "detailed", "chemistry.files": [path]})


def lsoda(scheme, env, production, level, start):
    """Integrate the reactions as they are written, with each pair of ions on its own."""
    names, km = [*scheme.ions, "e"], env.altitude_km[level]
    signs = np.array([charge(ion) for ion in scheme.ions] + [0])
    smoke = scheme.gases["Smoke"]
    smoke = {"Smoke": np.exp(np.interp(km, smoke.altitude_km, np.log(smoke.amounts)))}
    both = [
        {name: {**env.air, **minor}[key][0, level] for name, key in AIR_GASES.items()} | smoke
        for minor in minor_neutrals(env.air, env.altitude_km)
    ]
    shadow = Coefficients()
    hv, uv, _ = np.array(sunlight(env.zenith_deg[:, 0, 0], env.altitude_km, shadow))[..., level]
    gases = {name: uv * both[0][name] + (1 - uv) * both[1][name] for name in both[0]}
    gases |= {"hv": hv, "uv": uv}
    rates, taken, changes, any_pair = [production[:, 0, level]], [[-1, -1]], [], 0
    changes.append([name in ("e", "O2+") for name in names])
    for one in scheme.reactions:
        k = one.constant(env.air["temperature"][0, level]) * np.ones_like(hv)
        k = k * np.prod([gases[gas] for gas in one.reactants if gas in gases], axis=0)
        if "X+" in one.reactants:
            any_pair += k[0]
            continue
        rates.append(k)
        taken.append([*(names.index(n) for n in one.reactants if n in names), -1][:2])
        changes.append([one.products.count(n) - one.reactants.count(n) for n in names])
    rates, taken, changes = np.array(rates).T, np.array(taken), np.array(changes, float)
    opposite = any_pair * (np.outer(signs, signs) < 0)

    def slope(t, y, before, after, span):
        flux = (before + (after - before) * t / span) * np.append(y, 1)[taken].prod(axis=1)
        return flux @ changes - y * (opposite @ y)

    found = [start]
    for i, span in enumerate(np.diff(env.seconds_since(env.time.flat[0]).ravel())):
        keys = {"args": (rates[i], rates[i + 1], span), "rtol": 1e-6, "atol": 1e-3}
        solution = solve_ivp(slope, (0, span), found[-1], "LSODA", **keys)
        assert solution.success
        found.append(solution.y[:, -1])
    return np.array(found)


@pytest.mark.parametrize(
    ("seconds", "zenith_deg", "production", "altitude_km"),
    [
        ([0, 60, 120, 180, 600, 1800], 30, [1e5, 1e7, 1e9, 8e8, 1e8, 1e6], [60, 72, 85]),
        ([0, 600, 1200, 1800, 2400], [100, 97, 94, 91, 88], [1e4, 1e4, 1e4, 2e4, 1e5], [65, 78]),
        ([0, 0.002, 0.2, 0.5, 60, 120], 140, [1e5, 1e12, 1e12, 1e5, 1e5, 1e5], [20, 55]),
        ([0, 600, 1200, 1800], [90, 94, 98, 102], [1e6, 1e10, 1e10, 1e10], [30, 70]),
    ],
    ids=["flare", "sunrise", "burst", "protons at sunset"],
)
def test_agrees_with_lsoda_and_stays_neutral(model, seconds, zenith_deg, production, altitude_km):
    env, scheme = environment(seconds, zenith_deg, altitude_km), model.chemistry.scheme
    q = np.broadcast_to(np.array(production)[:, None, None], env.shape)
    found = model.densities(env, q)
    ours = np.array([found[name] for name in (*map(result_name, scheme.ions), "electron")])
    signs = np.array([*map(charge, scheme.ions), -1])
    total = found["positive_ion"] + found["cluster_ion"]
    assert (abs(np.tensordot(signs, ours, 1)) < 1e-12 * total).all()
    assert found["electron"] + found["negative_ion"] == pytest.approx(total, rel=1e-12)
    for level in range(len(altitude_km)):
        each = ours[:, :, 0, level].T
        exact = lsoda(scheme, env, q, level, each[0])
        assert (abs(each - exact) < 3e-3 * (exact + 1e-2 * total[:, :, level])).all()
        assert each[:, -1] == pytest.approx(exact[:, -1], rel=5e-3, abs=1e-7 * total.max())


@pytest.mark.parametrize("zenith_deg", [30, 95, 140])
@pytest.mark.parametrize("production", [0.0, 1e2, 1e6, 1e12])
def test_steady_state_stays(model, zenith_deg, production):
    env = environment([0, 1800], zenith_deg, np.arange(20, 201, 2))
    found = model.densities(env, np.full(env.shape, production))
    for density in found.values():
        assert density[1] == pytest.approx(density[0], rel=1e-4, abs=1e-3)


def test_a_run_continues_as_if_unbroken(model):
    def run(seconds, initial=None):
        env = environment(seconds, 60, [50, 70, 90])
        q = np.broadcast_to(1e6 * (1 + np.array(seconds))[:, None, None], env.shape)
        return {name: v[-1] for name, v in model.densities(env, q, initial).items()}

    for name, density in run([60, 120], run([0, 60])).items():
        assert density == pytest.approx(run([0, 60, 120])[name], rel=1e-9)


def test_each_source_makes_its_own_ion(model):
    env = environment([0], 30, [110])
    q = np.full(env.shape, 1e11)
    on_no, on_air = (model.densities(env, q, None, {name: q}) for name in ("lyman_alpha", "xray"))
    assert on_no["no_plus"] == pytest.approx(on_no["electron"], rel=1e-3)
    assert on_air["o2_plus"] > 0.7 * on_air["electron"]


def test_a_flare_drains_the_store_that_hydrogen_fills(model):
    env = environment([0], 30, [65])

    def stored(model, production):
        found = model.densities(env, np.full(env.shape, production))
        return (found["hco3_minus"] / found["electron"]).item()

    assert stored(model, 1e5) > 10 * stored(model, 1e9)
    assert stored(model.with_settings({"chemistry.hydrogen_scale": 0}), 1e5) < 1e-20


def test_smoke_takes_no_more_electrons_than_it_has_grains(model):
    env = environment([0], 140, [85])
    grains = max(model.chemistry.scheme.gases["Smoke"].amounts)
    assert model.densities(env, np.full(env.shape, 1e10))["smoke_minus"] < grains


def test_masses_come_from_the_formulas(model):
    masses = {one.name: one.mass_u for one in model.chemistry.species}
    assert [round(masses[n]) for n in ("h_plus_h2o_4", "no3_minus_hno3", "o4_plus")] == [
        73,
        125,
        64,
    ]


def test_a_file_replaces_the_scheme(tmp_path):
    text = f'replace = true\nfirst_ions.other = "NO+"\n[reactions]\n"e + NO+ -> N + O" = {RATE}'
    env = environment([0, 60], 30, [80])
    found = with_file(tmp_path, text).densities(env, np.full(env.shape, 1e7))
    assert found["electron"] == pytest.approx(np.sqrt(1e7 / 1e-15), rel=1e-6)
    assert not found["negative_ion"].any()


CHLORINE = f"""
masses.Cl = 35.45
gases.HCl = {{ altitude_km = [20, 60], mixing_ratio = [1e-9, 3e-9] }}
[reactions]
"O2- + HCl -> Cl- + HO2" = {RATE}
"M + CO2 + OH- -> M + HCO3-" = {{ k = 0, source = "switched off" }}
"""


def test_a_file_adds_an_ion_and_changes_a_rate(tmp_path):
    env = environment([0], 30, [60])
    found = with_file(tmp_path, CHLORINE).densities(env, np.full(env.shape, 1e5))
    assert found["cl_minus"] > 0.5 * found["negative_ion"] and found["hco3_minus"] < 1e-20


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("O2+ + NO -> NO + O2", r"charge is not conserved: \+1 becomes \+0"),
        ("NO+ + H2O + M -> NO+(H2O)2 + M", "mass is not conserved: it goes from 2 H to 4"),
        ("O2+ + NO = NO+ + O2", "needs one '->'"),
        ("O2++NO -> NO+ + O2", "is no formula"),
        ("O2+ + NO ->", "is no formula"),
        ("O + O -> O2", "one or two charged"),
        ("X+ + e -> X", "any pair of ions"),
        ("O2- + O2 + M -> O4- + M", "must be in cm6 s-1"),
        ("O2- + HCl -> HO2 + Cl-", r"needs the mass of Cl"),
        ("O2- + H2 -> OH- + OH", r"the gas H2 needs a profile"),
        ("HCO4- + O -> HCO3- + O2", "nothing makes the ion HCO4-"),
        ("NO+ + O -> NO2+", r"no reaction removes the ion NO2\+"),
    ],
)
def test_a_wrong_reaction_is_named(tmp_path, equation, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        with_file(tmp_path, f'[reactions]\n"{equation}" = {RATE}')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[reactions]", "not a file of reactions"),
        (HEAD.replace("1", "2"), "format version 2 is newer"),
        (HEAD + 'reactions."e + O3 -> O- + O2".k = 1e-12', "source is required"),
        (HEAD + 'first_ions.xray = "O2-"', "first_ions.xray: 'O2-' is no positive ion"),
        (HEAD + "replace = true", "first_ions needs 'other'"),
        (HEAD + f'[reactions]\n"e + O -> O-" = {RATE}\n"O + e -> O-" = {RATE}', "holds it twice"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        read_scheme([path])


def test_reactions_that_run_away_are_refused(tmp_path):
    text = (
        f'replace = true\nfirst_ions.other = "O2+"\n[reactions]\n"O2+ + O2 -> 2 O2+ + e" = {RATE}'
    )
    env = environment([0], 30, [80])
    with pytest.raises(SolverError, match="Check their rates"):
        with_file(tmp_path, text).densities(env, np.full(env.shape, 1e7))


@pytest.mark.parametrize(
    "keys", [{"set": "detailed", "clustering_cm6_s": 0}, {"set": "gpi", "files": "mine.toml"}]
)
def test_a_key_of_another_set_is_refused(keys):
    with pytest.raises(InputError, match="is no key of the set"):
        Model.from_config({"chemistry": keys})


def test_a_run_holds_each_ion_and_draws_them(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(HEAD + CHLORINE)
    keys = "chemistry.set=detailed", "chemistry.files=mine.toml", "propagation.ions=true"
    keys += "grid.points=1", "grid.segment_km=2000", "grid.spin_up_s=0"
    keys += "start=2014-06-10T11:00", "end=2014-06-10T11:10"
    where = "--tx", "DHO", "--rx", "Belgrade", "--flare", "M1@11:05"
    ran = cli("run", *where, *(f"--set={key}" for key in keys), "-o", "day.h5")
    assert ran.code == 0, ran.err
    with open_result(tmp_path / "day.h5") as day:
        assert (day.cl_minus_density <= day.negative_ion_density).all()
        assert day.h_plus_h2o_3_density.long_name == "H+(H2O)3 density"
        assert str(tmp_path / "mine.toml") in json.loads(day.input_sha256)
    assert cli("run", "day.h5", "-o", "again.h5").code == 0
    assert cli("plot", "day.h5", "--kind", "composition", "-o", "ions.svg").code == 0
    assert "Cl⁻" in (tmp_path / "ions.svg").read_text()
    late = cli("plot", "day.h5", "--kind", "composition", "--time", "12:00", "-o", "ions.svg")
    assert late.code and "is not within" in late.err
