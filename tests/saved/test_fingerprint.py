"""The marks by which a saved policy is known to fit its net."""

from dataclasses import field, fields, make_dataclass, replace

import numpy as np
import pytest
from small_nets import arbitrage

from pp_sdp.convert.study import to_problem
from pp_sdp.model.component import Component
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.varying import Varying
from pp_sdp.saved import fingerprint


def marks_with_a_new_field(value):
    """The storages' class is made anew, with one more field in front and the others in reverse order."""
    problem = to_problem(arbitrage(0), 3)[0]
    old = Storages.of(problem)
    declared = [("drain_mw", Varying), *((one.name, one.type, field()) for one in reversed(fields(old)))]
    kind = make_dataclass(
        "Storages", declared, bases=(Component,), namespace={"title": "storages", "__len__": lambda _: 2}
    )
    new = kind(drain_mw=value, **{one.name: getattr(old, one.name) for one in fields(old)})
    changed = replace(problem, components=problem.components | {Storages: new})
    return fingerprint.fingerprint(problem), fingerprint.fingerprint(changed)


def test_a_new_field_that_is_not_used_changes_no_mark():
    before, after = marks_with_a_new_field(Varying.constant(np.zeros(2)))
    assert after == before


def test_a_new_field_that_is_used_has_a_mark_that_follows_it():
    before, after = marks_with_a_new_field(Varying.constant(np.array([0, 0.5])))
    mark = after.pop("drain_mw of storages")
    assert after == before
    other = marks_with_a_new_field(Varying.constant(np.array([0.5, 0])))[1]
    assert not mark.matches(other["drain_mw of storages"].value)


def test_the_mark_of_a_great_study_allows_for_rounding_but_not_for_one_changed_value():
    """A year of quarter-hours in 300 profiles, each value off in its last bits as on another processor."""
    rng = np.random.default_rng(0)
    values = rng.random(35_040 * 300)
    mark = fingerprint.mark_of([values])
    assert mark.matches(fingerprint.mark_of([values * (1 + rng.uniform(-1e-15, 1e-15, len(values)))]).value)
    assert mark.tolerance > np.spacing(10.0 * len(values)) * np.log2(len(values))  # the error of any pairwise sum
    values[12345] *= 1.001
    assert not mark.matches(fingerprint.mark_of([values]).value)


@pytest.mark.parametrize("other", [[[1.0], [2.0, 3.0]], [[2.0, 1.0], [3.0]]])
def test_the_same_numbers_in_other_places_have_another_mark(other):
    assert not fingerprint.mark_of([[1.0, 2.0], [3.0]]).matches(fingerprint.mark_of(other).value)
