"""This is a bounded dual simplex method for small programs, compiled by numba. It knows no component.

A program is ``matrix @ values == 0`` within bounds on the values. Its last columns are a slack for each row, with the
factor -1. The inverse of the basis is dense and explicit. Cases are solved one after another, each from the basis of
the one before, and most then need only a few pivots.

The future cost is a weighted sum of some pools of cuts. The program has a few rows for them, called slots, whatever the
size of the pools. A cut that the solution violates takes the place of one that does not bind.

An answer counts only once it has been proved against the matrix. Any other case is declined, and left to HiGHS. Every
loop is bounded, since compiled code does not notice Ctrl-C. All of it is in one file, because numba's cache watches
only the file of the function that is called.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

# In the solver's units, in which a typical power is about 100.
_PRIMAL_TOLERANCE = 1e-7  # as in HiGHS
_DUAL_TOLERANCE = 1e-7
_PROOF_TOLERANCE = 1e-6  # ten times those, and a tenth of a tie-breaker
_HARRIS_SLACK = 5e-8  # reduced costs may pass 0 by this much, if that allows a larger pivot
_LEAST_PIVOT = 1e-8
_LEAST_NEW_PIVOT = 1e-7  # in a new inverse: a column with no larger entry depends on the others
_PIVOT_AGREEMENT = 1e-6  # between the pivot as its row and as its column give it
_NEGLIGIBLE = 1e-14
_FAR = 1e7  # stands in for an infinite bound, so that any basis is dual feasible
_FUTURE_COST_UNIT = 16.0  # a usual slope, so that the rows of cuts are well scaled
_MOST_REPAIRS = 3

LOWER, FREE, UPPER, BASIC = -1, 0, 1, 2  # where a variable stands


class Form(NamedTuple):
    """A form is a scaled program.

    Its variables are the stage's columns, further columns, the stage's rows, and further rows.
    """

    matrix: np.ndarray
    scale: np.ndarray  # by variable: what one unit of it is in the stage's own units
    unit: float  # likewise for the cost
    lower: np.ndarray  # by variable; the cases give those of the stage's columns and rows
    upper: np.ndarray
    tie_breakers: np.ndarray
    first_places: np.ndarray  # where each stands at the start
    state_shift: np.ndarray  # by stage's row and item: what the incoming state adds to that row
    valued: np.ndarray  # the columns at which the future is valued
    future_cost: int  # its column
    first_slot: int  # the last rows are the slots


class Table(NamedTuple):
    """A table holds what the stage's columns and rows have in each case, with the incoming state at 0."""

    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray  # of the columns


class Pools(NamedTuple):
    """The cuts stand pool after pool. Each case has its own weights on the pools."""

    cuts: np.ndarray  # by term and cut: the intercepts, then the slopes in each item of the state
    starts: np.ndarray  # of each pool, and the end
    weights: np.ndarray  # a single row holds for all cases


class Answers(NamedTuple):
    """The arrays are by case, in the stage's own units. The tie-breakers are kept out of the duals."""

    x: np.ndarray
    y: np.ndarray
    future_cost: np.ndarray
    is_proved: np.ndarray


class _Work(NamedTuple):
    """This holds all that changes during a solve."""

    matrix: np.ndarray
    lower: np.ndarray  # these six are by variable
    upper: np.ndarray
    cost: np.ndarray
    values: np.ndarray
    reduced_costs: np.ndarray
    place: np.ndarray
    basis: np.ndarray  # these four are by row
    inverse: np.ndarray
    norms: np.ndarray  # the squares of the lengths of the inverse's rows
    duals: np.ndarray
    cut_points: np.ndarray  # by slot: the state at which its cut was chosen
    # Room for what a step works out.
    pivot_row: np.ndarray
    pivot_column: np.ndarray
    residual: np.ndarray
    candidates: np.ndarray
    cut: np.ndarray
    state: np.ndarray
    heights: np.ndarray


_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True}
# A step is called only from compiled code, and allocates nothing. Without reference counts it is twice as fast.
_step = njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def _entry(function: Callable) -> Any:
    try:
        return njit(**_OPTIONS, cache=True)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return njit(**_OPTIONS)(function)


def solve(form: Form, table: Table, rows: np.ndarray, state: np.ndarray, pools: Pools, break_ties: bool) -> Answers:
    """Solve the cases that stand in some `rows` of the table, each from its incoming `state`."""
    n_cases = len(rows)
    x = np.empty((n_cases, table.cost.shape[1]))
    answers = Answers(x, np.empty((n_cases, len(form.state_shift))), np.empty(n_cases), np.empty(n_cases, dtype=bool))
    # numba finds the type of a plain tuple many times faster than that of a named one.
    parts = tuple(form), tuple(table), tuple(pools), tuple(answers)
    _solve(*parts, np.ascontiguousarray(rows), np.ascontiguousarray(state), float(break_ties))
    return answers


@_entry
def _solve(
    of_form: tuple,
    of_table: tuple,
    of_pools: tuple,
    of_answers: tuple,
    rows: np.ndarray,
    state: np.ndarray,
    tie_scale: float,
) -> None:
    form = Form(*of_form)
    pools = Pools(*of_pools)
    n_rows, n_variables = form.matrix.shape
    n_items = len(form.valued)
    work = _Work(
        matrix=form.matrix.copy(),
        lower=form.lower.copy(),
        upper=form.upper.copy(),
        cost=np.zeros(n_variables),
        values=np.zeros(n_variables),
        reduced_costs=np.zeros(n_variables),
        place=form.first_places.copy(),
        basis=form.first_places[:n_rows].copy(),
        inverse=np.zeros((n_rows, n_rows)),
        norms=np.zeros(n_rows),
        duals=np.zeros(n_rows),
        cut_points=np.zeros((n_rows - form.first_slot, n_items)),
        pivot_row=np.zeros(n_variables),
        pivot_column=np.zeros(n_rows),
        residual=np.zeros(n_rows),
        candidates=form.first_places.copy(),
        cut=np.zeros(1 + n_items),
        state=np.zeros(n_items),
        heights=np.zeros(pools.cuts.shape[1]),
    )
    for point in work.cut_points:
        _add(point, 1.0, state[0])
    _solve_cases(form, Table(*of_table), rows, state, pools, tie_scale, work, Answers(*of_answers))


@_step
def _solve_cases(
    form: Form,
    table: Table,
    rows: np.ndarray,
    state: np.ndarray,
    pools: Pools,
    tie_scale: float,
    work: _Work,
    answers: Answers,
) -> None:
    for case in range(len(rows)):
        weights = pools.weights[min(case, len(pools.weights) - 1)]
        has_new_costs = _load(form, table, rows[case], state[case], tie_scale, work)
        needs_inverse = case == 0 or (len(pools.weights) > 1 and _differ(weights, pools.weights[case - 1]))
        if needs_inverse:
            _fill_slots(form, pools, weights, work)
        # After a failure it tries a new inverse, and then the basis of the slacks.
        is_proved = False
        for attempt in range(3):
            if attempt == 2:
                for variable in range(len(work.place)):
                    work.place[variable] = LOWER
            if needs_inverse or attempt > 0:
                _invert(work)
            if needs_inverse or attempt > 0 or has_new_costs:
                _find_duals(work)
            is_proved = _optimise(form, pools, weights, work)
            if is_proved:
                break
        answers.is_proved[case] = is_proved
        _read_state(form, work)
        answers.future_cost[case] = _highest_cut(pools, weights, work.state, work)
        _unload(form, tie_scale, work, answers.x[case], answers.y[case])


# A case in and out.


@_step
def _load(form: Form, table: Table, row: int, state: np.ndarray, tie_scale: float, work: _Work) -> bool:
    """Take a case's bounds and costs, and tell whether any cost has changed."""
    n_own_columns = table.cost.shape[1]
    first_slack = len(work.values) - len(work.basis)
    has_new_costs = False
    for column in range(first_slack):
        cost = tie_scale * form.tie_breakers[column]
        if column < n_own_columns:
            work.lower[column] = table.lower[row, column] / form.scale[column]
            work.upper[column] = table.upper[row, column] / form.scale[column]
            cost += table.cost[row, column] * form.scale[column] / form.unit
        elif column == form.future_cost:
            cost += _FUTURE_COST_UNIT
        has_new_costs |= cost != work.cost[column]
        work.cost[column] = cost
    for own_row in range(len(form.state_shift)):
        slack = first_slack + own_row
        shift = _dot(form.state_shift[own_row], state)
        work.lower[slack] = (table.lower[row, n_own_columns + own_row] - shift) / form.scale[slack]
        work.upper[slack] = (table.upper[row, n_own_columns + own_row] - shift) / form.scale[slack]
    return has_new_costs


@_step
def _unload(form: Form, tie_scale: float, work: _Work, x: np.ndarray, y: np.ndarray) -> None:
    for column in range(len(x)):
        x[column] = work.values[column] * form.scale[column]
    for row in range(len(work.basis)):
        tie_breaker = tie_scale * form.tie_breakers[work.basis[row]]
        if tie_breaker != 0:
            _add(work.duals, -tie_breaker, work.inverse[row])
    first_slack = len(work.values) - len(work.basis)
    for row in range(len(y)):
        y[row] = work.duals[row] * form.unit / form.scale[first_slack + row]


# The dual simplex method.


@_step
def _optimise(form: Form, pools: Pools, weights: np.ndarray, work: _Work) -> bool:
    """Pivot to the optimum, and tell whether it is proved. Rounding may leave it to be repaired a few times."""
    for _ in range(_MOST_REPAIRS):
        _place_nonbasic_variables(work)
        is_feasible = False
        for _ in range(200 + 10 * len(work.basis)):
            _correct_basic_values(work)
            row = _leaving_row(work)
            if row >= 0:
                if not _pivot(work, row):
                    return False
            elif not _add_violated_cut(form, pools, weights, work):
                is_feasible = True
                break
        if not is_feasible:
            return False
        _find_duals(work)
        if _is_optimal(work):
            return True
    return False


@_step
def _place_nonbasic_variables(work: _Work) -> None:
    """Put each on the bound that its reduced cost asks for. With none, it keeps to a finite bound or to 0."""
    for variable in range(len(work.values)):
        place = work.place[variable]
        if place == BASIC:
            continue
        has_lower = work.lower[variable] > -np.inf
        has_upper = work.upper[variable] < np.inf
        if work.reduced_costs[variable] > _DUAL_TOLERANCE:
            place = LOWER
        elif work.reduced_costs[variable] < -_DUAL_TOLERANCE or (has_upper and (place == UPPER or not has_lower)):
            place = UPPER
        else:
            place = LOWER if has_lower else FREE
        _put(work, variable, place)


@_step
def _put(work: _Work, variable: int, place: int) -> None:
    work.place[variable] = place
    bound = work.lower[variable] if place == LOWER else work.upper[variable]
    work.values[variable] = bound if place != FREE and abs(bound) < np.inf else place * _FAR


@_step
def _correct_basic_values(work: _Work) -> None:
    """Make the equations hold again. That takes up a new case, a pivot and any drift alike."""
    for row in range(len(work.basis)):
        work.residual[row] = _dot(work.matrix[row], work.values)
    for row in range(len(work.basis)):
        work.values[work.basis[row]] -= _dot(work.inverse[row], work.residual)


@_step
def _leaving_row(work: _Work) -> int:
    """Return the row whose variable passes a bound most, by the steepest edge, or -1 if none does."""
    leaving = -1
    steepest = 0.0
    for row in range(len(work.basis)):
        variable = work.basis[row]
        violation = max(work.lower[variable] - work.values[variable], work.values[variable] - work.upper[variable])
        if violation > _PRIMAL_TOLERANCE and violation * violation > steepest * work.norms[row]:
            leaving = row
            steepest = violation * violation / work.norms[row]
    return leaving


@_step
def _pivot(work: _Work, row: int) -> bool:
    """Take a row's variable out of the basis, to the bound that it has passed. Tell whether that could be done."""
    leaving = work.basis[row]
    side = UPPER if work.values[leaving] > work.upper[leaving] else LOWER
    violation = side * (work.values[leaving] - (work.upper[leaving] if side == UPPER else work.lower[leaving]))
    _fill(work.pivot_row, 0.0)
    for other in range(len(work.basis)):
        if abs(work.inverse[row, other]) > _NEGLIGIBLE:
            _add(work.pivot_row, side * work.inverse[row, other], work.matrix[other])

    entering = _ratio_test(work, violation)
    if entering < 0:
        return False
    _find_pivot_column(work, entering)
    pivot = work.pivot_row[entering]
    if abs(side * work.pivot_column[row] - pivot) > _PIVOT_AGREEMENT * abs(pivot):
        return False
    dual_step = max(work.reduced_costs[entering] / pivot, 0.0)
    _add(work.reduced_costs, -dual_step, work.pivot_row)
    work.reduced_costs[entering] = 0.0
    work.reduced_costs[leaving] = -side * dual_step
    _exchange(work, row, entering)
    _put(work, leaving, side)
    return True


@_step
def _ratio_test(work: _Work, violation: float) -> int:
    """Return the variable that enters, or -1 if none can.

    The candidates are taken in Harris's groups, the cheapest first. A group that would not mend the violation even at
    its other bounds is flipped to those, and the test goes on. Of the last group, the largest pivot enters.
    """
    n_candidates = 0
    for variable in range(len(work.values)):
        pivot = work.pivot_row[variable]
        can_move = work.place[variable] != BASIC and work.lower[variable] < work.upper[variable]
        if can_move and abs(pivot) > _LEAST_PIVOT and pivot * work.place[variable] <= 0:
            work.candidates[n_candidates] = variable
            n_candidates += 1

    for _ in range(n_candidates):  # each round takes at least one
        longest_step = np.inf
        for variable in work.candidates[:n_candidates]:
            longest_step = min(longest_step, _ratio(work, variable) + _HARRIS_SLACK / abs(work.pivot_row[variable]))
        entering = -1
        mended = 0.0
        n_left = 0
        for place in range(n_candidates):  # the group gathers at the end
            variable = work.candidates[place]
            pivot = abs(work.pivot_row[variable])
            if _ratio(work, variable) > longest_step:
                work.candidates[place] = work.candidates[n_left]
                work.candidates[n_left] = variable
                n_left += 1
            else:
                mended += pivot * (work.upper[variable] - work.lower[variable])
                entering = variable if entering < 0 or pivot > abs(work.pivot_row[entering]) else entering
        if mended >= violation - _PRIMAL_TOLERANCE:
            return entering
        for variable in work.candidates[n_left:n_candidates]:
            _put(work, variable, -work.place[variable])
        violation -= mended
        n_candidates = n_left
    return -1


@_step
def _ratio(work: _Work, variable: int) -> float:
    """Return the dual step at which a candidate's reduced cost reaches 0."""
    return max(work.reduced_costs[variable] / work.pivot_row[variable], 0.0)


@_step
def _find_duals(work: _Work) -> None:
    """Work out the duals and the reduced costs. A second round refines them, which nearly parallel cuts need."""
    _fill(work.duals, 0.0)
    for variable in range(len(work.cost)):
        work.reduced_costs[variable] = work.cost[variable]
    for _ in range(2):
        _fill(work.residual, 0.0)
        for row in range(len(work.basis)):
            if abs(work.reduced_costs[work.basis[row]]) > _DUAL_TOLERANCE / 1000:
                _add(work.residual, work.reduced_costs[work.basis[row]], work.inverse[row])
        for row in range(len(work.basis)):
            if work.residual[row] != 0:
                work.duals[row] += work.residual[row]
                _add(work.reduced_costs, -work.residual[row], work.matrix[row])


@_step
def _is_optimal(work: _Work) -> bool:
    """Prove the answer from the matrix and not the inverse: it is feasible, and no variable would gain from a move."""
    for row in range(len(work.basis)):
        if not abs(_dot(work.matrix[row], work.values)) <= _PRIMAL_TOLERANCE:
            return False
    for variable in range(len(work.values)):
        room_below = work.values[variable] - work.lower[variable]
        room_above = work.upper[variable] - work.values[variable]
        reduced_cost = work.reduced_costs[variable]
        if not min(room_below, room_above) >= -_PRIMAL_TOLERANCE:
            return False
        if not abs(reduced_cost) <= _PROOF_TOLERANCE and not (room_below if reduced_cost > 0 else room_above) <= 0:
            return False
        if work.place[variable] != BASIC and work.place[variable] != FREE and min(room_below, room_above) > 0:
            return False  # it stands on a bound that was made up
    return True


# The inverse of the basis.


@_step
def _invert(work: _Work) -> None:
    """Start from the slacks, and pivot each basic column in. Leaving out one that is dependent repairs the basis."""
    n_rows = len(work.basis)
    first_slack = len(work.values) - n_rows
    for row in range(n_rows):
        _fill(work.inverse[row], 0.0)
        work.inverse[row, row] = -1.0
        work.norms[row] = 1.0
        work.basis[row] = first_slack + row
    for column in range(first_slack):
        if work.place[column] != BASIC:
            continue
        _find_pivot_column(work, column)
        best_row = -1
        largest = _LEAST_NEW_PIVOT
        for row in range(n_rows):
            if work.place[work.basis[row]] != BASIC and abs(work.pivot_column[row]) > largest:
                best_row = row
                largest = abs(work.pivot_column[row])
        if best_row < 0:
            work.place[column] = LOWER
        else:
            _exchange(work, best_row, column)
    for variable in range(len(work.values)):
        if work.place[variable] == BASIC:
            work.place[variable] = LOWER
    for variable in work.basis:
        work.place[variable] = BASIC
        work.values[variable] = 0.0


@_step
def _find_pivot_column(work: _Work, variable: int) -> None:
    _fill(work.pivot_column, 0.0)
    for row in range(len(work.basis)):
        entry = work.matrix[row, variable]
        if entry != 0:
            for other in range(len(work.basis)):
                work.pivot_column[other] += work.inverse[other, row] * entry


@_step
def _exchange(work: _Work, row: int, entering: int) -> None:
    """Update the inverse for the variable whose pivot column has just been found."""
    pivot = work.pivot_column[row]
    for other in range(len(work.basis)):
        if other != row and abs(work.pivot_column[other]) > _NEGLIGIBLE:
            _add(work.inverse[other], -work.pivot_column[other] / pivot, work.inverse[row])
            work.norms[other] = _dot(work.inverse[other], work.inverse[other])
    for other in range(len(work.basis)):
        work.inverse[row, other] /= pivot
    work.norms[row] /= pivot * pivot
    work.basis[row] = entering
    work.place[entering] = BASIC


# The future cost.


@_step
def _add_violated_cut(form: Form, pools: Pools, weights: np.ndarray, work: _Work) -> bool:
    """Put the highest cut in the loosest slot, if the solution violates it. One row of the inverse changes."""
    _read_state(form, work)
    height = _highest_cut(pools, weights, work.state, work) / form.unit
    violation = height - _FUTURE_COST_UNIT * work.values[form.future_cost]
    if not violation > 2 * _PRIMAL_TOLERANCE * _size_of_cut(work):
        return False
    # There is one more slot than can bind, so some slot's slack is basic.
    first_slack = len(work.values) - len(work.basis)
    loosest = 0
    most_room = -np.inf
    for row in range(len(work.basis)):
        variable = work.basis[row]
        if variable >= first_slack + form.first_slot and work.values[variable] - work.lower[variable] > most_room:
            loosest = row
            most_room = work.values[variable] - work.lower[variable]
    slot = work.basis[loosest] - first_slack
    _write_cut(form, slot, work.state, work)

    _fill(work.inverse[loosest], 0.0)
    for row in range(len(work.basis)):
        entry = work.matrix[slot, work.basis[row]]
        if row != loosest and entry != 0:
            _add(work.inverse[loosest], entry, work.inverse[row])
    work.inverse[loosest, slot] = -1.0
    work.norms[loosest] = _dot(work.inverse[loosest], work.inverse[loosest])
    return True


@_step
def _fill_slots(form: Form, pools: Pools, weights: np.ndarray, work: _Work) -> None:
    """Give each slot the highest cut, under these weights, at the state where its last one was chosen."""
    for slot in range(form.first_slot, len(work.basis)):
        state = work.cut_points[slot - form.first_slot]
        _highest_cut(pools, weights, state, work)
        _write_cut(form, slot, work.state, work)


@_step
def _write_cut(form: Form, slot: int, state: np.ndarray, work: _Work) -> None:
    size = _size_of_cut(work)
    work.matrix[slot, form.future_cost] = _FUTURE_COST_UNIT / size
    for item in range(len(state)):
        work.matrix[slot, form.valued[item]] = -work.cut[1 + item] / size
        work.cut_points[slot - form.first_slot, item] = state[item]
    work.lower[len(work.values) - len(work.basis) + slot] = work.cut[0] / form.unit / size


@_step
def _size_of_cut(work: _Work) -> float:
    size = 1.0
    for slope in work.cut[1:]:
        size = max(size, abs(slope))
    return size


@_step
def _highest_cut(pools: Pools, weights: np.ndarray, state: np.ndarray, work: _Work) -> float:
    """Leave in `work.cut` the weighted sum of each pool's highest cut at `state`, and return its height."""
    _fill(work.cut, 0.0)
    for pool in range(len(weights)):
        start = pools.starts[pool]
        end = pools.starts[pool + 1]
        if weights[pool] == 0 or start == end:
            continue
        heights = work.heights[start:end]
        _fill(heights, 0.0)
        _add(heights, 1.0, pools.cuts[0][start:end])
        for item in range(len(state)):
            _add(heights, state[item], pools.cuts[1 + item][start:end])
        highest = 0
        height = heights[0]
        for cut in range(len(heights)):
            if heights[cut] > height:
                highest = cut
                height = heights[cut]
        for term in range(len(work.cut)):
            work.cut[term] += weights[pool] * pools.cuts[term, start + highest]
    return work.cut[0] + _dot(work.cut[1:], state)


@_step
def _read_state(form: Form, work: _Work) -> None:
    for item in range(len(work.state)):
        work.state[item] = form.unit * work.values[form.valued[item]]


# Vectors. numba's own operations on arrays allocate, and take far longer to compile.


@_step
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@_step
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for place in range(len(target)):
        target[place] += factor * source[place]


@_step
def _fill(target: np.ndarray, value: float) -> None:
    for place in range(len(target)):
        target[place] = value


@_step
def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    distance = 0.0
    for place in range(len(one)):
        distance += abs(one[place] - other[place])
    return distance > 0
