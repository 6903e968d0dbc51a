"""A mass model's two factors as tables of ln A(m1) and ln B(m2), and the gradient through them.

Node i of n lies at ln m = ln(lowest) + span (i / n)^2. So a table starts exactly at the lowest mass, and
its nodes crowd there enough to resolve a taper of any width. Interpolating the logarithm keeps the
density positive. Events and injections read the same tables, so the population's normalisation cancels.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from numbasirens.runtime.compiling import inlined, inner, kernel
from numbasirens.runtime.elementary import clamp, dot, exp, log

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
LIMITS_SIGNATURE = types.void(_VECTOR, _VECTOR)
FACTOR_SIGNATURE = types.void(_VECTOR, types.boolean, _VECTOR, _VECTOR, _MATRIX)

_WIDEST_FEATURE = 0.1  # in ln m; breaks and tapers need this resolution even when every peak is broad


class MassFunctions(NamedTuple):
    """A compiled `MassModel`."""

    limits: int
    primary: int
    secondary: int
    conditional: bool
    cubic: bool


class MassTables(NamedTuple):
    """Work arrays. The first axis, where there is one of length 2, is the primary and the secondary."""

    mass: np.ndarray
    log_mass: np.ndarray
    log_factor: np.ndarray  # (2, 1 + derivatives, node)
    weight: np.ndarray  # (2, node): the derivative of some total in each node's ln factor
    norm_weight: np.ndarray  # and in `log_norm`
    integrand: np.ndarray  # m B(m) on the secondary's nodes
    cell_integral: np.ndarray  # of B from the previous node
    log_cumulative: np.ndarray  # ln of the integral of B up to each of the secondary's nodes
    log_norm: np.ndarray  # the same on the primary's nodes
    scratch: np.ndarray


class MassGrid(NamedTuple):
    """Where the nodes of filled tables lie: position = sqrt((ln m - low) scale)."""

    cells: int
    low_1: float
    scale_1: float
    low_2: float
    scale_2: float
    high: float
    narrowest: float  # the narrowest peak's width over its mass


def allocate_tables(most_cells: int, derivatives: int) -> MassTables:
    """Room for tables of up to `most_cells` cells."""
    nodes = most_cells + 1
    pairs = {name: np.zeros((2, nodes)) for name in ("mass", "log_mass", "weight")}
    pairs["log_factor"] = np.zeros((2, 1 + derivatives, nodes))
    return MassTables(**{name: np.zeros(nodes) for name in MassTables._fields} | pairs)


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a `callback` that returns nothing."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in arguments])
        function = builder.inttoptr(values[0], function_type.as_pointer())
        builder.call(function, [builder.extract_value(values[1], i) for i in range(len(arguments))])
        return context.get_dummy_value()

    return types.void(address, arguments), generate


@inlined
def locate(log_mass: float, low: float, scale: float, cells: int) -> tuple[int, float]:
    """The cell that holds a mass, and the fraction of the way through it."""
    squared = (log_mass - low) * scale
    position = math.sqrt(squared if squared > 0 else 0.0)
    position = position if position < cells - 1e-9 else cells - 1e-9
    cell = np.uint32(np.int32(position))
    return cell, position - cell  # type: ignore[return-value]


@inlined
def cell_width(nodes: np.ndarray, log_mass: float) -> float:
    """The spacing in ln m of a table's `nodes`, at `log_mass`."""
    return 2 * math.sqrt((log_mass - nodes[0]) * (nodes[len(nodes) - 1] - nodes[0])) / (len(nodes) - 1)


@inlined
def in_support(grid: MassGrid, log_mass_1: float, log_mass_2: float) -> bool:
    """Whether a pair with m2 <= m1 lies within the tables."""
    return (log_mass_1 >= grid.low_1) & (log_mass_1 <= grid.high) & (log_mass_2 >= grid.low_2)


@inlined
def interpolate(table: np.ndarray, cell: int, fraction: float) -> float:
    """Linear interpolation between `cell` and the next node."""
    return table[cell] + fraction * (table[np.uint64(cell + 1)] - table[cell])


@inlined
def deposit(table: np.ndarray, cell: int, fraction: float, amount: float) -> None:
    """The transpose of `interpolate`."""
    table[cell] += amount * (1 - fraction)
    table[np.uint64(cell + 1)] += amount * fraction


@inlined
def _on_secondary(grid: MassGrid, log_mass: float) -> tuple[int, float]:
    # The integral is 0 at the first node, so its logarithm is read from the second on.
    return locate(max(log_mass, grid.low_2 + 1.000001 / grid.scale_2), grid.low_2, grid.scale_2, grid.cells)


@inlined
def _log_step(work: MassTables, i: int) -> float:
    """The change in ln(m B) across the cell that ends at node `i`."""
    log_factor, log_mass = work.log_factor[1, 0], work.log_mass[1]
    return log_factor[i] + log_mass[i] - log_factor[i - 1] - log_mass[i - 1]


@kernel
def tabulate(model: MassFunctions, values: np.ndarray, cells_per_width: float, work: MassTables) -> MassGrid:
    """Fill the tables, with about `cells_per_width` cells across the narrowest peak's standard deviation."""
    _call(model.limits, (values, work.scratch))  # type: ignore[call-arg]
    low_1, high, low_2 = math.log(work.scratch[0]), math.log(work.scratch[1]), math.log(work.scratch[2])
    # A cell two thirds of the way along is 4/3 of the mean width.
    wanted = cells_per_width * (4 / 3) * (high - low_2) / min(work.scratch[3], _WIDEST_FEATURE)
    most = work.mass.shape[1] - 1
    cells = int(max(wanted, 64.0)) if wanted < most else most
    grid = MassGrid(
        cells=cells,
        low_1=low_1,
        scale_1=cells**2 / (high - low_1),
        low_2=low_2,
        scale_2=cells**2 / (high - low_2),
        high=high,
        narrowest=work.scratch[3],
    )

    for body in range(2):
        low, step = (low_1, 1 / grid.scale_1) if body == 0 else (low_2, 1 / grid.scale_2)
        mass, log_mass, out = (
            work.mass[body, : cells + 1],
            work.log_mass[body, : cells + 1],
            work.log_factor[body],
        )
        for i in range(cells + 1):
            log_mass[i] = low + step * i * i
            mass[i] = exp(log_mass[i])
        for row in range(1, out.shape[0]):
            for i in range(cells + 1):
                out[row, i] = 0.0
        factor = model.primary if body == 0 else model.secondary
        _call(factor, (values, model.cubic, mass, log_mass, out))  # type: ignore[call-arg]

    integrand, log_mass = work.integrand, work.log_mass[1]
    for i in range(cells + 1):
        integrand[i] = exp(work.log_factor[1, 0, i] + log_mass[i])
    for i in range(1, cells + 1):
        # Exact for an exponential, which a trapezoid would overestimate by far at the foot of the taper.
        step = _log_step(work, i)
        mean = (integrand[i] + integrand[i - 1]) / 2
        mean = mean if abs(step) < 1e-5 else (integrand[i] - integrand[i - 1]) / step
        work.cell_integral[i] = mean * (log_mass[i] - log_mass[i - 1])
    total = work.log_cumulative[0] = 1e-300
    for i in range(1, cells + 1):
        total += work.cell_integral[i]
        work.log_cumulative[i] = total
    for i in range(cells + 1):
        work.log_cumulative[i] = log(work.log_cumulative[i])
    for i in range(cells + 1):
        cell, fraction = _on_secondary(grid, work.log_mass[0, i])
        work.log_norm[i] = interpolate(work.log_cumulative, cell, fraction)
    if model.conditional:
        for i in range(cells + 1):
            work.log_factor[0, 0, i] -= work.log_norm[i]
    return grid


@inner
def parameter_slopes(model: MassFunctions, grid: MassGrid, work: MassTables, slopes: np.ndarray) -> None:
    """Turn the derivatives of a total in the tables (`work.weight`) into `slopes` in the parameters."""
    nodes, primary, secondary = grid.cells + 1, work.weight[0], work.weight[1]
    # `log_norm` is ln of an integral of B, so its weights flow back to all lighter secondaries. A conditional
    # model's ln A holds minus that, too.
    cumulative_weight = work.scratch
    for i in range(nodes):
        cumulative_weight[i] = 0.0
    for i in range(nodes):
        cell, fraction = _on_secondary(grid, work.log_mass[0, i])
        deposit(cumulative_weight, cell, fraction, work.norm_weight[i] - model.conditional * primary[i])
    for i in range(nodes):
        cumulative_weight[i] *= exp(-work.log_cumulative[i])
    heavier = 0.0
    for i in range(nodes - 1, 0, -1):
        heavier += cumulative_weight[i]
        step, upper, lower = _log_step(work, i), work.integrand[i], work.integrand[i - 1]
        upper_share = 0.5 if abs(step) < 1e-4 or upper == lower else upper / (upper - lower) - 1 / step
        deposit(secondary, i - 1, clamp(upper_share, 0.0, 1.0), heavier * work.cell_integral[i])
    for k in range(len(slopes)):
        slopes[k] = dot(primary[:nodes], work.log_factor[0, 1 + k])
        slopes[k] += dot(secondary[:nodes], work.log_factor[1, 1 + k])
