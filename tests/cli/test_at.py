import pytest
from hypothesis import given
from hypothesis import strategies as st

from nestopt.cli.at import format_at, parse_at
from nestopt.errors import ArgumentError

_TEXT = st.text() | st.sampled_from(["true", "null", "1", "1e3", "NaN", "a,b", "a=b", "[1]", " a"])
_PLAIN = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
)
_VALUES = _PLAIN | _TEXT | st.lists(_PLAIN | _TEXT, max_size=3)


@given(st.dictionaries(_TEXT.filter(bool), _VALUES, min_size=1, max_size=3))
def test_any_design_comes_back_exactly_and_is_safe_to_show(theta):
    text = format_at(theta)
    assert repr(parse_at(text)) == repr(theta)
    assert text.isprintable()


def test_the_usual_design_is_spelled_as_people_type_it():
    theta = {"rate": 0.5, "n": 12, "rule": "fifo", "order": [2, 1]}
    assert format_at(theta) == "rate=0.5,n=12,rule=fifo,order=[2,1]"
    assert parse_at("rate = 0.5, n=12, rule=fifo, order=[2, 1]") == theta
    assert parse_at("part=10k,name=big one") == {"part": "10k", "name": "big one"}


@pytest.mark.parametrize("text", ["", "x", "x=", "=1", "x=1,x=2", "x=0,5", "x=0,5,y=1"])
def test_a_malformed_design_is_refused(text):
    with pytest.raises(ArgumentError, match="--at"):
        parse_at(text)
