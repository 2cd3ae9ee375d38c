"""A fingerprint is a few numbers that change whenever an input of the policy does.

Every field of every component counts, unless it is typed `NotInPolicy`. A hash would not serve, since pandapower's
files round the last digits. The numbers are saved with the net, so changing how they are made changes the format.

The fields that formats 2 and 3 knew share one mark for each component, in the order that is written out below. A later
field has a mark of its own, and none while it is all zeros. So a new field makes no policy stale until it is used.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, get_args

import numpy as np

from pp_sdp.model.component import NOT_IN_POLICY
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import Varying
from pp_sdp.solver.matrices import Matrices
from pp_sdp.uncertainty.distributions import Distribution, has_default_points
from pp_sdp.uncertainty.process import Process

_FILE_ROUNDING = 1e-6
_SUM_ROUNDING = 1e-12  # of the size of all terms: processors add them in different orders
_SMALL = 1e-4  # above this, a change counts by its share of the value
_HUGE = 1e30  # stands in for no limit
_GOLDEN_RATIO = 0.6180339887498949

# By class name. Nothing here may change.
_FORMAT_3_FIELDS = {
    "Grid": "min_rad max_rad from_node to_node susceptance shift_rad limit_mw",
    "Units": "node sign min_mw max_mw cap_mw idle_mw shedding_price dump_price",
    "Storages": "unit min_e_mwh max_e_mwh eta_charge eta_discharge retention wear_price spill_price inflow_mw "
    "ideal_mwh deviation_price",
    "DcLines": "from_unit to_unit efficiency forward_mw backward_mw",
    "Shifts": "storages",
    "Costs": "constant linear quadratic lines",
    "Tariffs": "unit buy sell peak_price goes_on least_peak_mw highest_peak_mw",
    "Reserves": "goes hours required_mw price shortfall_price offer_product offer_unit offer_storage",
    "Cascades": "upper lower mwh_per_mwh delay_steps most_mwh",
    "Outflows": "storage least_mw shortfall_price",
    "Ramps": "unit most_rise_mw most_fall_mw",
    "UserStates": "names lower upper",
    "Outages": "branches limit_mw has_own_limit",
    "Reactive": "set_mvar is_free min_mvar max_mvar mvar_per_mw mvar_per_shed_mw holds_voltage shunt_mw shunt_mvar",
    "AcGrid": "network min_vm_pu max_vm_pu end_rating step_driver",
    "AcNetwork": "r_pu x_pu tap end_g_pu end_b_pu node_g_pu node_b_pu held_vm_pu",
    "Varying": "scale driver",
    "Discrete": "values probabilities",
}


@dataclass(frozen=True)
class Mark:
    value: float
    tolerance: float

    def matches(self, saved: float) -> bool:
        return abs(saved - self.value) <= self.tolerance


def fingerprint(problem: Problem) -> dict[str, Mark]:
    """Return a mark for each part of the study, under the name that a message would give it."""
    parts: dict[str, list] = {
        "time axis": [problem.step_hours, problem.stage_edges],
        "profiles": [problem.drivers.profiles, problem.drivers.noise, *problem.drivers.sums],
        **_uncertainty(problem.process),
    }
    for component in problem.active:
        parts[component.title] = list(_arrays(component))
        parts |= {f"{name} of {component.title}": list(_arrays(value)) for name, value in _later_fields(component)}
    return {name: mark_of(arrays) for name, arrays in parts.items()}


def constraints_fingerprint(matrices: Matrices) -> Mark:
    """Mark what a user's function added to the model, whatever the order of our own columns."""
    place = np.full(matrices.n_columns + 1, -1)
    for name, columns in matrices.columns.items():
        place[columns] = zlib.crc32(name.encode()) % 2**20 + np.arange(columns.size).reshape(columns.shape)
    place = place[:-1]
    rows = np.array(list(matrices.users_rows), dtype=int)
    entries = matrices.matrix[rows].tocoo()
    is_used = matrices.cost != 0
    is_used[entries.col] = True
    theirs = np.flatnonzero(is_used & (place < 0))
    place[theirs] = np.arange(len(theirs))
    bounds = np.r_[matrices.row_lower[rows], matrices.row_upper[rows], matrices.lower[theirs], matrices.upper[theirs]]
    values = np.r_[entries.data, matrices.cost, bounds]
    places = np.r_[place[entries.col] + (entries.row + 1) / np.pi, place, -np.arange(len(bounds))]
    return _mark(values, _weights(places))


def mark_of(arrays: Iterable[object]) -> Mark:
    """Mark some arrays of numbers, giving each place a weight of its own."""
    flat = [np.ravel(np.asarray(array, dtype=float)) for array in arrays]
    values = np.concatenate([np.append(array, len(array)) for array in flat])
    weights = _weights(np.arange(len(values)))
    weights[1::2] *= -1
    return _mark(values, weights)


def _weights(places: np.ndarray) -> np.ndarray:
    return 1 + (places * _GOLDEN_RATIO) ** 2 % 1


def _mark(values: np.ndarray, weights: np.ndarray) -> Mark:
    terms = weights * np.arcsinh(values.clip(-_HUGE, _HUGE) / _SMALL)
    return Mark(float(terms.sum()), _FILE_ROUNDING + _SUM_ROUNDING * float(np.abs(terms).sum()))


def _uncertainty(process: Process) -> dict[str, list]:
    """Return the noises as the user gave them. Another processor may choose other joint outcomes."""
    noises = list(dict.fromkeys(noise for by_type in process.by_weather for noise in by_type))
    sequence = [noises.index(by_type[0]) for by_type in process.by_weather]
    given = [[[_as_given(part).discrete for part in noise.parts], *noise.columns] for noise in noises]
    memories = [[memory.columns, memory.signs, memory.persistence] for memory in process.memories]
    return {
        "noise": list(_arrays(given + memories)),
        "weather": [process.chain, process.first_weather, process.new_period, sequence],
    }


def _as_given(part: Distribution) -> Distribution:
    """Leave out how many points the study chose, so that another release may choose otherwise."""
    return part.with_points(0) if has_default_points(part) else part


def _format_3_fields(item: object) -> list[str]:
    return _FORMAT_3_FIELDS.get(type(item).__name__, "").split()


def _later_fields(item: Any) -> Iterator[tuple[str, object]]:
    """Yield the name and value of each field within `item` that format 3 lacks, if it counts and is in use."""
    for field in fields(item):
        value = getattr(item, field.name)
        if NOT_IN_POLICY in get_args(field.type):
            continue
        if field.name not in _format_3_fields(item) and _is_used(value):
            yield field.name, value
        if is_dataclass(value):
            yield from ((f"{field.name}.{name}", inner) for name, inner in _later_fields(value))


def _is_used(value: Any) -> bool:
    if isinstance(value, Varying):
        value = value.scale
    return bool(value.any() if isinstance(value, np.ndarray) else value)


def _arrays(item: object) -> Iterator[object]:
    """Yield every number or array of numbers within `item`."""
    if is_dataclass(item):
        item = [getattr(item, name) for name in _format_3_fields(item)]
    if isinstance(item, dict):
        item = [list(item), *item.values()]
    if isinstance(item, list | tuple):
        yield len(item)
        for part in item:
            yield from _arrays(part)
    elif isinstance(item, str):
        yield zlib.crc32(item.encode())
    elif item is not None:
        yield item
