import pytest

from nestopt import ArgumentError
from nestopt.testing import Fault


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("nan", Fault("nan")),
        ("crash:call=3", Fault("crash", call=3)),
        ("error: every=10, seed=0, times=2", Fault("error", every=10, seed=0, times=2)),
        ("hang:times=1@x=3,rate=0.5", Fault("hang", times=1, at={"x": 3, "rate": 0.5})),
        ("nan@order=[2,0,1],on=true", Fault("nan", at={"order": [2, 0, 1], "on": True})),
        (
            'nan@a=3rd shift,b="x,y",c=u@v:w',
            Fault("nan", at={"a": "3rd shift", "b": "x,y", "c": "u@v:w"}),
        ),
        ("infeasible@seed=4", Fault("infeasible", at={"seed": 4})),
    ],
)
def test_a_fault_can_be_spelled(text, fault):
    assert Fault.parse(text) == fault


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("explode", "'crash' or 'garbage', not 'explode'"),
        ("crash:x=3", "no condition 'x'"),
        ("crash:call=0", "call must be at least 1, not 0"),
        ("crash:call=soon", "whole number, not 'soon'"),
        ("crash:call=null", "whole number, not 'null'"),
        ("crash:3", "cannot be read"),
        ("crash:call=1,call=2", "cannot be read"),
        ("crash@", "cannot be read"),
        ("crash@x,y=1", "cannot be read"),
    ],
)
def test_a_misspelled_fault_is_refused(text, message):
    with pytest.raises(ArgumentError, match=message):
        Fault.parse(text)
