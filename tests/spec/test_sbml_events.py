"""SBML's events, against what the specification says that they do."""

import numpy as np
import pytest
import sbml_text
from sbml_text import math, sbml

import sweep


def event(trigger, changes, priority=None, initial=True, persistent=True, early=True):
    rank = f"<priority>{math(priority)}</priority>" if priority else ""
    assignments = "".join(
        f'<eventAssignment variable="{name}">{math(value)}</eventAssignment>'
        for name, value in changes.items()
    )
    return (
        f'<event useValuesFromTriggerTime="{early:d}"><trigger initialValue="{initial:d}" '
        f'persistent="{persistent:d}">{math(trigger)}</trigger>{rank}'
        f"<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def with_events(*events, **parts):
    return {"sbml": sbml(**parts, more=f"<listOfEvents>{''.join(events)}</listOfEvents>")}


def test_events_at_one_instant_go_by_priority_and_trigger_each_other():
    model = with_events(
        event("time >= 1", {"early": "a"}, "1"),
        event("time >= 1", {"late": "a"}, "2", early=False),
        event("time >= 1", {"a": "7"}, "3"),
        event("time >= 1 && a < 5", {"dropped": "1"}, "0", persistent=False),
        event("time >= 1 && a < 5", {"kept": "1"}, "0"),
        event("a > 5", {"next": "a + 1"}),
        params={"a": 2} | dict.fromkeys(("early", "late", "dropped", "kept", "next"), 0),
    )
    path = sweep.simulate(model, [0, 1])
    found = {name: float(values[-1]) for name, values in path.items()}
    assert found == {"a": 7, "early": 2, "late": 7, "dropped": 0, "kept": 1, "next": 8}
    np.testing.assert_allclose(path.attrs["reset_times"], [1] * 5)


def test_a_trigger_that_holds_at_the_start_fires_only_if_its_initial_value_is_false():
    model = with_events(
        event("k > 0", {"a": "k"}, initial=False),
        event("k > 0", {"b": "k"}),
        params={"k": 3, "a": 0, "b": 0},
    )
    path = sweep.simulate(model, [0, 1], params={"k": 4})
    assert path.a.values.tolist() == [4, 4] and not path.b.any()


def test_a_compartment_that_is_resized_keeps_its_amounts():
    model = with_events(event("time == 2", {"cell": "4*cell"}), species=[sbml_text.species("A", 8)])
    np.testing.assert_allclose(sweep.simulate(model, [0, 1.9, 2.1]).A, [8, 8, 2])


@pytest.mark.slow
def test_a_parameter_that_an_event_changes_leaves_a_cycle_a_limit_cycle():
    rates = {"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"}
    params = {"x": 1, "y": 0, "m": -0.01, "after": 1}
    model = with_events(event("time > 30", {"m": "after"}), params=params, rates=rates)
    cube = sweep.run(model, {"after": [-1, 4]}, progress=False)
    assert cube.sweep.mask("sink").values.tolist() == [True, False]
    assert cube.sweep.mask("limit_cycle")[1] and cube.resets.values.tolist() == [0, 0]
    assert float(cube.state_max.sel(state="x")[1]) == pytest.approx(2, 1e-4)
