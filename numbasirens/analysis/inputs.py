"""From the user's files or objects, and the settings, to a prepared problem."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from numbasirens.analysis.settings import Settings
from numbasirens.data import Catalog, Event, Events, Injections, read_catalog, read_events, read_injections
from numbasirens.data.checks import logger
from numbasirens.data.event_files import compare_sky_cuts
from numbasirens.data.paths import PathLike
from numbasirens.errors import InputError, unknown_name
from numbasirens.model.mass import mass_model
from numbasirens.prepare.candidates import Cuts
from numbasirens.prepare.counterparts import Counterpart
from numbasirens.prepare.hosts import HostModel, Scaling
from numbasirens.prepare.mixtures import fit_mixtures
from numbasirens.prepare.problem import Problem, build_problem

EventsLike = PathLike | Event | Sequence[Event]
CatalogLike = PathLike | Catalog
InjectionsLike = PathLike | Injections | None


@dataclass(frozen=True)
class Inputs:
    """The three inputs, and the absolute path of each that came from a file."""

    events: Events
    injections: Injections
    catalog: Catalog
    paths: dict[str, str]

    def checksums(self) -> dict[str, str]:
        return {name: getattr(self, name).checksum() for name in ("events", "injections", "catalog")}


def load_inputs(events: EventsLike, catalog: CatalogLike, injections: InjectionsLike) -> Inputs:
    """Read whatever is given as a path."""
    given = {"events": events, "catalog": catalog, "injections": injections}
    paths = {
        name: os.path.abspath(os.path.expanduser(x)) if isinstance(x, str | os.PathLike) else ""
        for name, x in given.items()
    }
    if isinstance(events, Event):
        events = [events]
    if isinstance(events, Sequence) and not isinstance(events, str | Events):
        events = Events(events)
    loaded = events if isinstance(events, Events) else read_events(events)
    galaxies = catalog if isinstance(catalog, Catalog) else read_catalog(catalog)
    if injections is not None and not isinstance(injections, Injections):
        injections = read_injections(injections)
    if paths["events"] and paths["injections"]:
        compare_sky_cuts(paths["events"], paths["injections"])
    found = loaded.injections if injections is None else injections
    if found is None:
        raise InputError(
            f"{loaded.source}: has no injections, which the selection factor needs; add them with "
            "`numbasirens import injections`, or pass --injections"
        )
    return Inputs(loaded, found, galaxies, paths)


def prepare(
    inputs: Inputs,
    settings: Settings,
    *,
    workers: int,
    executor: Executor | None = None,
    progress: bool = False,
) -> Problem:
    """Check the settings against the inputs, fit the events and read the catalog."""
    events, catalog, survey = inputs.events, inputs.catalog, inputs.catalog.survey
    priors = settings.build_priors((survey.schechter_alpha, survey.schechter_phi_star))
    if survey.complete and (idle := [name for name in priors.free if name.startswith("schechter_")]):
        raise InputError(
            f"{catalog.source}: is complete, so its luminosity function plays no part; drop {idle[0]}"
        )
    for name, other in priors.narrowed.items():
        if name in settings.priors:
            logger.warning(
                f"the prior of {name} is cut to {priors.each[name]} by that of {other}; change that too"
            )
    host_model, counterparts = _host_model(settings, catalog), _counterparts(settings, events)
    if not survey.complete and len({each.galaxy is None for each in counterparts.values()}) > 1:
        raise InputError(
            "[counterparts]: with an incomplete catalog give galaxy for all or for none. Bright hosts are "
            "the ones that are listed, so counting only their luminosities would bias epsilon"
        )
    mixtures = fit_mixtures(
        events, max_components=settings.max_components, workers=workers, executor=executor, progress=progress
    )
    return build_problem(
        events,
        mixtures,
        inputs.injections,
        catalog,
        mass_model=mass_model(settings.mass_model, settings.taper),
        priors=priors,
        cuts=Cuts(settings.sky_level, settings.distance_level, settings.distance_sigmas),
        host_model=host_model,
        counterparts=counterparts,
    )


def _host_model(settings: Settings, catalog: Catalog) -> HostModel:
    reference, spectra = settings.hosts.get("reference"), settings.hosts.get("spectra", {})
    if reference is not None and not isinstance(reference, Catalog):
        reference = read_catalog(reference)
    for each in [catalog] if reference is None else [catalog, reference]:
        if absent := [name for name in settings.host_properties if name not in each.column_names]:
            known = ["luminosity", *each.property_names]
            raise InputError(f"{each.source}: {unknown_name('host weight', absent[0], known)}")
    scalings: dict[str, Scaling] = {}
    fill: dict[str, float] = {}
    for name, table in settings.hosts.get("properties", {}).items():
        scaling = {key: value for key, value in table.items() if key != "fill"}
        if scaling and (len(scaling) < 3 or reference is not None):
            raise InputError(
                f"[hosts.properties.{name}]: give all of normalisation, slope and scatter, or a reference"
            )
        scalings |= {name: Scaling(**scaling)} if scaling else {}
        fill |= {name: table["fill"]} if "fill" in table else {}
    if spectra != {}:
        from numbasirens.readers.spectra import read_spectra  # the table readers are slow to import

        spectra = read_spectra(spectra, len(catalog))
    return HostModel(settings.host_properties, scalings, reference, fill, spectra)


def _counterparts(settings: Settings, events: Events) -> dict[str, Counterpart]:
    for name in settings.counterparts:
        if name not in events.names:
            raise InputError(f"{events.source}: [counterparts]: {unknown_name('event', name, events.names)}")
    for event in events:
        if event.fixed_sky and event.name not in settings.counterparts:
            raise InputError(
                f"{events.source}: event {event.name} has its sky fixed to a counterpart; "
                f"give the host's z and z_err in [counterparts.{event.name}]"
            )
    return {name: Counterpart(**table) for name, table in settings.counterparts.items()}
