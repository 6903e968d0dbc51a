"""LALInference's text files."""

from numbasirens.readers.events.posterior import MassPrior, Posterior
from numbasirens.readers.tables.base import Table

_OWN_COLUMNS = {"lal_approximant", "lal_pnorder", "lal_amporder", "deltalogl", "logpost", "logprior", "logl"}


def recognises(table: Table) -> bool:
    """Whether the table has LALInference's names for the masses and some of its bookkeeping."""
    names = {name.lower() for name in table.names}
    return bool(names & {"m1", "mc"}) and len(names & _OWN_COLUMNS) >= 2


def read(table: Table) -> Posterior:
    """Its mass prior is always flat in the components. It does not save its distance prior."""
    table.description = "LALInference"
    return Posterior(
        table,
        why_distance="LALInference does not record it; its default is euclidean",
        mass_prior=MassPrior("components"),
        why_mass="as always in LALInference",
        mass_frame="detector",
    )
