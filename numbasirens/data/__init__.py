"""The checked inputs of an analysis, and their native files."""

from numbasirens.data.catalog import Catalog, Galaxies
from numbasirens.data.catalog_reading import read_catalog
from numbasirens.data.catalog_writing import CatalogWriter, write_catalog
from numbasirens.data.event_files import read_events, read_injections, write_events, write_injections
from numbasirens.data.events import Event, Events
from numbasirens.data.injections import Injections
from numbasirens.data.survey import Survey

__all__ = [
    "Catalog",
    "CatalogWriter",
    "Event",
    "Events",
    "Galaxies",
    "Injections",
    "Survey",
    "read_catalog",
    "read_events",
    "read_injections",
    "write_catalog",
    "write_events",
    "write_injections",
]
