"""Every way to start a run spells out, documents and passes on the keywords of `Settings`."""

import ast
import inspect
import re
from dataclasses import fields

import anyio
import pytest

import nestopt
from nestopt.run import session
from nestopt.run.keywords import Keywords
from nestopt.run.settings import Settings

DEFAULTS = {field.name: field.default for field in fields(Settings)}
ONE_OBJECTIVE = DEFAULTS.keys() - {"direction", "minimize", "maximize"}
TRADE_OFF = DEFAULTS.keys() - {"direction", "indifference", "objective"}
KEYWORDS = {
    "minimize": ONE_OBJECTIVE,
    "minimize_sync": ONE_OBJECTIVE,
    "maximize": ONE_OBJECTIVE,
    "maximize_sync": ONE_OBJECTIVE,
    "trade_off": TRADE_OFF,
    "trade_off_sync": TRADE_OFF,
    "Search": DEFAULTS.keys(),
    "Experiment": DEFAULTS.keys(),
}
SPACE = nestopt.Space({"x": nestopt.Integer(0, 3)})

pytestmark = pytest.mark.parametrize("name", KEYWORDS)


def arguments_in_the_source(item):
    """Read a signature as an editor does, without running anything."""
    [definition] = ast.parse(inspect.getsource(item)).body
    if isinstance(definition, ast.ClassDef):
        # Any overloads come first.
        *_, definition = [n for n in definition.body if getattr(n, "name", "") == "__init__"]
    assert not definition.decorator_list
    return definition.args


def descriptions(item):
    """Map each name in the Args of a docstring to its text."""
    section = inspect.getdoc(item).partition("Args:\n")[2].partition("\n\n")[0]
    _, *parts = re.split(r"(?m)^    (\w+): ", section)
    texts = [" ".join(text.split()) for text in parts[1::2]]
    return dict(zip(parts[::2], texts, strict=True))


def test_the_source_shows_every_keyword_with_its_type_and_default(name):
    expected = {keyword: DEFAULTS[keyword] for keyword in KEYWORDS[name]}
    types = {field.name: field.type for field in fields(Settings) if field.name in expected}

    item = getattr(nestopt, name)
    arguments = arguments_in_the_source(item)
    assert arguments.kwarg is None
    assert {argument.arg for argument in arguments.kwonlyargs} == expected.keys()
    parameters = inspect.signature(item).parameters
    assert {keyword: parameters[keyword].default for keyword in expected} == expected
    assert {keyword: parameters[keyword].annotation for keyword in expected} == types


def test_every_argument_is_described_in_order_and_in_the_words_of_search(name):
    item = getattr(nestopt, name)
    described = descriptions(item)
    assert list(described) == list(inspect.signature(item).parameters)

    if name == "Experiment":
        # These two concern a simulator that nestopt runs.
        del described["workers"], described["outage_wait"]
    reference = descriptions(nestopt.Search)
    assert described == {argument: reference[argument] for argument in described}


def test_every_keyword_reaches_the_settings(name, monkeypatch):
    class Reached(Exception):
        pass

    def intercept(**settings):
        raise Reached(settings)

    monkeypatch.setattr(session, "Settings", intercept)
    item = getattr(nestopt, name)
    positional = [SPACE] if name == "Experiment" else [lambda x: x, SPACE]
    given = {keyword: object() for keyword in KEYWORDS[name]}

    async def call():
        returned = item(*positional, **given)
        if inspect.isawaitable(returned):
            await returned

    with pytest.raises(Reached) as caught:
        anyio.run(call)
    [reached] = caught.value.args
    assert {keyword: reached[keyword] for keyword in given} == given


def test_the_overloads_take_the_same_keywords(name):
    types = {field.name: field.type for field in fields(Settings)}
    for keyword in KEYWORDS[name] - {"minimize", "maximize"}:
        assert Keywords.__annotations__[keyword] == types[keyword]
