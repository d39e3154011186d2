"""All the physics, as one value."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from dregion_sim import earth
from dregion_sim.antenna import WHIP
from dregion_sim.arrays import Array
from dregion_sim.checks import check_number
from dregion_sim.config import Config
from dregion_sim.config.keys import dotted, input_keys, is_input
from dregion_sim.config.loading import ConfigSource, load
from dregion_sim.config.reactions import make_chemistry
from dregion_sim.config.schema import Grid, Physics, Spectrum
from dregion_sim.config.sources import make_sources
from dregion_sim.environment import Chemistry, Environment, Source, Species
from dregion_sim.errors import InputError, SolverError, warn
from dregion_sim.parameters import Parameter, declared, with_values
from dregion_sim.pipeline.air import Msis
from dregion_sim.pipeline.density_table import DensityTable, TableCollisions
from dregion_sim.pipeline.depth import deep_enough
from dregion_sim.pipeline.route import Route, make_route
from dregion_sim.pipeline.signal import Profiles
from dregion_sim.propagation import Backend, Ions, wait_collision_frequency
from dregion_sim.propagation.ionosphere import (
    kelley_collision_frequency,
    langevin_collision_frequency,
)
from dregion_sim.propagation.waveguide import require_whips
from dregion_sim.times import iso


def _wait_collisions(env: Environment) -> Array:
    return wait_collision_frequency(1e3 * env.altitude_km)


def _kelley_collisions(env: Environment) -> Array:
    return kelley_collision_frequency(env.air["number_density"], env.air["temperature"])


class _AnyConfig(Config):
    """The settings of a run that need not name its stations."""

    transmitters: Any = None
    receiver: Any = None


@dataclass(frozen=True, kw_only=True)
class Model:
    """The physics from the Sun's flux to the signal. `from_config` makes one.

    Change it with the ``with_`` methods, or any part with `dataclasses.replace`.

    Attributes
    ----------
    settings
        The config's keys of physics and resolution.
    air : callable
        Takes and gives what `dregion_sim.earth.neutral_air` does, less its `model`.
    sources : tuple of Source
    chemistry : Chemistry
    spectrum : callable
        Gives the X-ray spectrum from a light curve and that curve without its flares.
    collisions : callable
        Gives the electrons' collision frequency [1/s] from an `Environment`.
    backend : Backend or None
        The waveguide solver; None is the one that the settings describe.

    Examples
    --------
    >>> model = Model.from_config().with_settings({"ionization.no_scale": 2})
    >>> model.parameters()["ionization.no_scale"].value, model.own_parts()
    (2.0, {})
    """

    settings: Physics
    air: Callable[..., xr.Dataset]
    sources: tuple[Source, ...]
    chemistry: Chemistry
    spectrum: Callable[[xr.Dataset, xr.Dataset], xr.DataArray]
    collisions: Callable[[Environment], Array]
    backend: Backend | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "sources", tuple(self.sources))
        for source in self.sources:
            _check_protocol(source, "Source", "name", "production")
        _check_protocol(self.chemistry, "Chemistry", "species", "solve")
        if self.prescribed and self.sources:
            raise InputError("density.files gives the densities, so the model takes no source.")
        species = [getattr(one, "name", one) for one in self.chemistry.species]
        for kind, names in (("source", [one.name for one in self.sources]), ("species", species)):
            for name in names:
                if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
                    raise InputError(
                        f"A {kind} needs a name of letters, digits and _, not {name!r}."
                    )
                if names.count(name) > 1 or name.startswith("quiet_"):
                    raise InputError(f"The name '{name}' is taken, so no other {kind} can have it.")
        if "electron" not in species or not all(
            hasattr(s, "charge") for s in self.chemistry.species
        ):
            raise InputError(
                "A chemistry lists each of its species as a Species, with one 'electron'."
            )
        object.__setattr__(
            self, "settings", deep_enough(self.settings, self.sources, self.chemistry)
        )

    @classmethod
    def from_config(
        cls, config: ConfigSource = None, overrides: Mapping[str, Any] | None = None
    ) -> Self:
        """Return the model of some settings, as `load_config` takes them. No station is needed."""
        return cls._of(load(config, overrides, _AnyConfig, with_model=True))

    @classmethod
    def _of(cls, config: Physics) -> Self:
        tables: Any = {name: getattr(config, name) for name in Physics.model_fields}
        keys = config.xray.model_dump(include=set(Spectrum.model_fields))
        tables["xray"] = Spectrum.model_construct(config.xray.model_fields_set & set(keys), **keys)
        kelley = config.propagation.collisions == "kelley"
        named = {"protons": config.protons.given} | config.sources
        model = cls(
            settings=Physics.model_construct(**tables),
            air=Msis(config.atmosphere, config.atmosphere.resolve()),
            sources=make_sources(named, config.ionization.resolve()),
            chemistry=make_chemistry(config.chemistry),
            spectrum=config.xray.resolve(),
            collisions=_kelley_collisions if kelley else _wait_collisions,
        )
        if not config.density.files:
            return model
        table = DensityTable.of(config)
        collisions = TableCollisions(table) if table.own_collisions else model.collisions
        return replace(model, sources=(), chemistry=table, collisions=collisions)

    @property
    def prescribed(self) -> bool:
        """Whether its densities come from a user's table, and so owe nothing to the Sun."""
        return isinstance(self.chemistry, DensityTable)

    @property
    def time_grid(self) -> Grid:
        """The grid that sets a run's times. A table needs no spin-up, and may not cover one."""
        changes = {"spin_up_s": 0, "twilight_step_s": 60} if self.prescribed else {}
        if self.settings.chemistry.initial == "iri":
            changes["day_before"] = False
        return self.settings.grid.model_copy(update=changes)

    def with_source(self, source: Source) -> Self:
        """Return the model with one more source, or with this one for the one of its name."""
        _check_protocol(source, "Source", "name", "production")
        sources = {one.name: one for one in (*self.sources, source)}
        return replace(self, sources=tuple(sources.values()))

    def with_chemistry(self, chemistry: Chemistry) -> Self:
        """Return the model with another chemistry."""
        return replace(self, chemistry=chemistry)

    def with_air(self, air: Callable[..., xr.Dataset]) -> Self:
        """Return the model with other neutral air."""
        return replace(self, air=air)

    def with_settings(self, changes: Mapping[str, Any]) -> Self:
        """Return the model with some config keys or `parameters` changed, and its own parts kept.

        Keys that are not physics, such as the date, are passed over. A key that would change a
        part which the user has replaced is refused, unless that part declares it.
        """
        given, own = dotted(dict(changes)), self.own_parts()
        if self.settings.preset not in (None, given.get("preset", self.settings.preset)):
            raise InputError("preset: a model's preset cannot be changed. Make another model.")
        private = self.parameters().keys() - self._built.parameters().keys() if own else ()
        keys = {k: v for k, v in given.items() if k not in private and not is_input(k)}
        new = self._rebuilt(keys)
        parts = new._parts()
        for name, part in own.items():
            others = {k: v for k, v in keys.items() if k not in declared(part, name)}
            if part is not None and self._rebuilt(others)._origin(name) != self._built._origin(
                name
            ):
                raise InputError(
                    f"The model has its own {name}, which {', '.join(others)} cannot change."
                )
            parts[name] = with_values(part, name, given)
        sources = [parts.pop(name) for name in list(parts) if name.startswith("sources.")]
        return replace(new, sources=tuple(one for one in sources if one is not None), **parts)

    def _rebuilt(self, keys: Mapping[str, Any]) -> Self:
        return self.from_config(self.settings.model_dump(exclude_unset=True), keys)

    def _origin(self, name: str) -> Any:
        """Return a part, or for the back end the settings that it is made from."""
        if name == "backend":
            return self.settings.propagation.model_dump(exclude={"collisions", "ions"})
        return self._parts().get(name)

    def parameters(self) -> dict[str, Parameter]:
        """Return the physical parameters that its parts declare, by config key."""
        parts = () if self.prescribed else (self._parts() | {"backend": None}).items()
        return {k: v for name, part in parts for k, v in declared(part, name).items()}

    def own_parts(self) -> dict[str, Any]:
        """Return the parts that are not what its settings give; None for a source taken out."""
        ours, built = self._parts(), self._built._parts()
        return {name: ours.get(name) for name in ours | built if ours.get(name) != built.get(name)}

    @cached_property
    def _built(self) -> "Model":
        return self._of(self.settings)

    def _parts(self) -> dict[str, Any]:
        names = "chemistry", "spectrum", "air", "collisions", "backend"
        sources = {f"sources.{source.name}": source for source in self.sources}
        return sources | {name: getattr(self, name) for name in names}

    def neutral_air(self, day: xr.Dataset, latitude_deg: Any, longitude_deg: Any) -> xr.Dataset:
        """Return the air above some points, given one time of `sun.activity_indices`."""
        f107, mean, ap = (day[name].item() for name in ("f107_previous_day", "f107_mean", "ap"))
        when = day["time"].values.ravel()[0]
        return self.air(when, latitude_deg, longitude_deg, f107=f107, f107_mean=mean, ap=ap)

    def production(self, env: Environment, *, quiet: bool = False) -> dict[str, Array]:
        """Return each source's ion pairs [m-3 s-1]; if `quiet`, with no disturbance among them."""
        return {
            source.name: _checked(
                f"Source '{source.name}'", source.production(env), env, np.float32
            )
            for source in self.sources
            if not (quiet and getattr(source, "disturbance", True))
        }

    def densities(
        self,
        env: Environment,
        production: Array,
        initial: Mapping[str, Array] | None = None,
        sources: Mapping[str, Array] | None = None,
        pool: Executor | None = None,
    ) -> dict[str, Array]:
        """Return the densities that the chemistry gives, checked and by (time, point, altitude).

        `sources` holds the parts of `production`, for a chemistry that `takes_sources`. One that
        `takes_pool` may share its work with `pool`.
        """
        offered = {"sources": sources or {}, "pool": pool}
        taken = {k: v for k, v in offered.items() if getattr(self.chemistry, f"takes_{k}", False)}
        found = self.chemistry.solve(env, production, initial, **taken)
        who = type(self.chemistry).__name__
        names = [one.name for one in self.chemistry.species]
        if not isinstance(found, Mapping) or set(found) != set(names):
            raise InputError(f"{who}.solve must give a mapping with the keys {', '.join(names)}.")
        return {name: _checked(f"{who}: '{name}'", found[name], env, float) for name in names}

    def route(self, path: earth.GreatCircle, when: np.datetime64) -> Route:
        """Return a path's points and segments, with its ground, and the field of a date."""
        antennas = path.transmitter.antenna, path.receiver.antenna
        if antennas != (WHIP, WHIP) and not getattr(self.solver(), "takes_antennas", False):
            require_whips(f"The back end {type(self.solver()).__name__}", *antennas)
        return make_route(path, self.settings, when)

    def solver(self, threads: int = 1) -> Backend:
        """Return the waveguide back end."""
        return self.backend or self.settings.propagation.make_backend(threads)


def profiles(model: Model, env: Environment, densities: Mapping[str, Array], rows: Any) -> Profiles:
    """Return what the waveguide takes of some times of a chemistry's densities."""
    collisions = np.asarray(model.collisions(env))
    if collisions.shape != env.altitude_km.shape:
        collisions = _checked("collisions", collisions, env, float)[rows]
    electrons, ions = densities["electron"][rows].astype(np.float32), []
    for one in guided_ions(model):
        rate = langevin_collision_frequency(env.air["number_density"], one.mass_u)
        rate = np.broadcast_to(rate.astype(np.float32), electrons.shape)
        density = densities[one.name][rows].astype(np.float32)
        ions.append(Ions(density, one.charge, one.mass_u, rate))
    return Profiles(env.altitude_km, electrons, collisions, tuple(ions))


def guided_ions(model: Model) -> list[Species]:
    """Return the species that the waveguide takes beside the electrons."""
    if not model.settings.propagation.ions:
        return []
    ions = [one for one in model.chemistry.species if one.charge and one.name != "electron"]
    if not ions:
        raise InputError(f"propagation.ions: {type(model.chemistry).__name__} has no ions.")
    for one in ions:
        check_number(f"mass_u of the species '{one.name}'", one.mass_u, 1, 1e4)
    return ions


def model_for(
    config: ConfigSource, model: Model | None, overrides: Mapping[str, Any] | None
) -> Model:
    """Return the user's model, or else the config's, with the overrides."""
    if model is None:
        return Model.from_config(config, overrides)
    if not isinstance(model, Model):
        raise InputError(f"model must be a dregion_sim.Model, not {type(model).__name__}.")
    return model.with_settings(overrides) if overrides else model


def settings_and_model(
    config: ConfigSource,
    overrides: Mapping[str, Any] | None,
    model: Model | None,
    schema: type[Config] = Config,
) -> tuple[Config, Model]:
    """Return the settings and the model that the arguments of `simulate` describe."""
    changes = overrides if model is None else input_keys(overrides or {})
    settings = load(config, changes, schema, with_model=model is not None)
    chosen = model_for(settings, model, None if model is None else overrides)
    if model is not None:
        _warn_of_unused(Model._of(settings), chosen)
    return with_physics(settings, chosen), chosen


def _warn_of_unused(configured: Model, model: Model) -> None:
    """Name the physics that a config asks for, and that a model made elsewhere knows nothing of."""
    asked = dotted(configured.settings.model_dump(exclude_defaults=True, exclude_unset=True))
    known = dotted(model.settings.model_dump(exclude_unset=True))
    same = {key: one.value for key, one in model._built.parameters().items()}
    unused = [key for key, value in asked.items() if key not in known and same.get(key) != value]
    if unused:
        warn(f"The model replaces the config's physics, so {', '.join(unused)} is not used.")


def with_physics(config: Config, model: Model) -> Config:
    """Return the settings of a run, with the physics of a model in place of their own."""
    xray = config.xray.model_copy(update=dict(model.settings.xray))
    return config.model_copy(update=dict(model.settings) | {"xray": xray})


def _check_protocol(part: Any, protocol: str, *members: str) -> None:
    if isinstance(part, type):
        raise InputError(f"A {protocol} is an instance: write {part.__name__}().")
    if missing := [name for name in members if not hasattr(part, name)]:
        raise InputError(
            f"{type(part).__name__} is no {protocol}: it lacks {' and '.join(missing)}."
        )


def _checked(who: str, given: Any, env: Environment, dtype: Any) -> Array:
    try:
        with np.errstate(over="ignore"):
            values = np.asarray(given, dtype)
        whole = values if values.shape == env.shape else np.broadcast_to(values, env.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{who} must give numbers that broadcast to (time, point, altitude), here {env.shape}, "
            f"not {getattr(given, 'shape', type(given).__name__)}."
        ) from None
    if not _finite_and_not_negative(values):
        time, point, level = at = tuple(np.argwhere(~(np.isfinite(whole) & (whole >= 0)))[0])
        raise SolverError(
            f"{who} gives {whole[at]:g} at {iso(env.time.flat[time])}, point {point} and "
            f"{env.altitude_km[level]:g} km; it must be finite and not negative."
        )
    return whole


def _finite_and_not_negative(values: Array) -> bool:
    """Tell in one pass, as a rule: the bits of such numbers, but for -0, count up to infinity's."""
    bits, infinite = (a.view(f"u{values.itemsize}") for a in (values, values.dtype.type(np.inf)))
    return bool(bits.max() < infinite or (values.min() >= 0 and values.max() < np.inf))
