"""New rankings from a finished run, without sampling again."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from numbasirens.analysis.products import Ranking, Run, load_run
from numbasirens.data.paths import PathLike
from numbasirens.errors import InputError
from numbasirens.follow_up import ruling_out
from numbasirens.model.resampling import resample
from numbasirens.results.hosts import event_index
from numbasirens.results.outcomes import require_hosts

if TYPE_CHECKING:
    from numbasirens.analysis.inputs import CatalogLike, EventsLike, InjectionsLike

FEWEST_EFFECTIVE_DRAWS = 100


def what_if(
    run: PathLike | Run,
    *,
    fix: Mapping[str, float] | None = None,
    event: str | int | None = None,
    rule_out: ruling_out.Galaxies = (),
    efficiency: float = 1.0,
    output: PathLike | None = None,
    overwrite: bool = False,
    events: "EventsLike | None" = None,
    catalog: "CatalogLike | None" = None,
    injections: "InjectionsLike" = None,
) -> Ranking:
    """The ranking of a finished run with H0 or epsilon held at the values in `fix`, or with hosts ruled out.

    `rule_out` lists galaxies, by name or catalog row, that were searched for `event` and found empty;
    `efficiency` is the chance that the search would have seen the source. With `event`, the result holds
    that event alone. Its warnings say when too few draws carry the answer.

    `fix` needs the run's inputs. They are read from where they were, unless `events`, `catalog` or
    `injections` is given, and must be unchanged.
    """
    empty = ruling_out.listed(rule_out)
    if not fix and not empty:
        raise InputError("a what-if needs a parameter to fix (--fix) or a galaxy to rule out (--rule-out)")
    ruling_out.check_efficiency(efficiency)
    if output is not None:
        Ranking.check_output(output, overwrite=overwrite)
    run = run if isinstance(run, Run) else load_run(run)
    require_hosts(run)
    index = event_index(run.hosts, event) if empty or event is not None else None
    if empty:
        hosts = run.event(index)
        searched = ruling_out.find_rows(empty, hosts.event, hosts.galaxy, hosts.name)

    result = Ranking(**{field.name: getattr(run, field.name) for field in fields(Ranking)})
    result.notes, result.warnings = list(run.notes), list(run.warnings)
    if not run.converged:
        result.warnings.insert(0, "the run had not converged")
    independent = min((each["ess_bulk"] for each in run.convergence.parameters.values()), default=np.inf)
    effective = min(float(np.nan_to_num(independent)), float(np.prod(run.shape)))
    if fix:
        effective = _fix(result, run, fix, effective, (events, catalog, injections))
    if index is not None:
        result.hosts, result.event_samples = [result.hosts[index]], result.event_samples[index : index + 1]
    if empty:
        remaining = _rule_out(result, searched, efficiency)
        effective *= remaining
        # The stored hosts go with the stored draws; after `fix` they no longer do.
        weights = ruling_out.survival(run.event_draws["g"][..., index].ravel(), searched, efficiency)
        if not fix and weights.any():
            _reweight(result, weights)
        elif result.posterior:
            result.notes.append("The parameters' intervals do not take the search into account.")
    if effective < FEWEST_EFFECTIVE_DRAWS:
        advice = "sample again with --fix" if fix else "sample again with more --draws"
        result.warnings.insert(
            0, f"too thin to trust: it rests on about {effective:.0f} effective draws; {advice}"
        )
    if np.isfinite(effective):
        result.notes.append(f"Reweighted from a finished run: about {effective:,.0f} effective draws.")
    result.attributes = run.attributes | {"effective_draws": float(effective)}
    if output is not None:
        result.save(output, overwrite=overwrite)
    return result


def _fix(
    result: Ranking, run: Run, fix: Mapping[str, float], effective: float, inputs: tuple[Any, ...]
) -> float:
    """Condition `result` on the fixed values, and return the effective draws that are left."""
    # Imported here: ruling out needs none of the sampler, and should answer at once.
    from numbasirens.follow_up.fixing import Conditional, check_fixed
    from numbasirens.follow_up.rebuilding import rebuild_likelihood, with_probabilities

    check_fixed(run, fix)
    conditional = Conditional(run, rebuild_likelihood(run, *inputs), fix)
    result.hosts = list(map(with_probabilities, run.hosts, conditional.host_probabilities()))
    result.posterior = conditional.draws
    _reweight(result, conditional.weights)
    result.fixed = {name: float(value) for name, value in fix.items()} | run.fixed
    result.bounds = {name: limits for name, limits in run.bounds.items() if name not in fix}
    result.notes.append(f"Held fixed: {', '.join(f'{name} = {value:g}' for name, value in fix.items())}.")
    return conditional.evenness * min(effective, len(conditional.weights)) if conditional.draws else np.inf


def _rule_out(result: Ranking, searched: NDArray[Any], efficiency: float) -> float:
    """Apply Bayes' rule to the one event of `result`, and return the chance that nothing would be seen."""
    (hosts,) = result.hosts
    p_abs = hosts.p_abs * ruling_out.survival(hosts.galaxy, searched, efficiency)
    remaining = float(p_abs.sum()) + hosts.p_miss
    if not remaining > 0:
        raise InputError(f"that rules out every possible host of {hosts.event}, in a catalog marked complete")
    result.hosts = [replace(hosts, p_abs=p_abs / remaining)]
    result.notes.append(ruling_out.describe_search(searched, efficiency))
    result.warnings += ruling_out.left_out_warnings(hosts.p_left_out, remaining)
    return remaining


def _reweight(result: Ranking, weights: NDArray[Any]) -> None:
    chosen = resample(weights, len(weights))
    result.posterior = {name: result.draws(name)[chosen][None] for name in result.posterior}
