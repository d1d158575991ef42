"""Every public name documents itself, and every example in a docstring runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
from functools import cached_property
from typing import NoReturn

import pytest

import nestopt
from tests.support import ROOT

SOURCE = ROOT / "src"
SECTION_HEADING = re.compile(r"^([A-Z][A-Za-z ]*):\n(?= )", re.MULTILINE)
ENTRY = re.compile(r"^    \*{0,2}(\w+)(?: \(.*\))?:", re.MULTILINE)
ERRORS = {name for name in nestopt.__all__ if name.endswith("Error")}


def public_names(module):
    """Yield the dotted name and the object of all that a module and its submodules export."""
    for name in module.__all__:
        item = getattr(module, name)
        yield f"{module.__name__}.{name}", item
        if inspect.ismodule(item):
            yield from public_names(item)


def is_documentable(item):
    """Tell a module, class or function from a value, such as a test problem."""
    return inspect.ismodule(item) or inspect.isclass(item) or inspect.isroutine(item)


PUBLIC = {"nestopt": nestopt}
PUBLIC |= {name: item for name, item in public_names(nestopt) if is_documentable(item)}
VALUES = [name for name, item in public_names(nestopt) if not is_documentable(item)]


def sections(docstring):
    """Map the headings of a Google-style docstring to the text below them."""
    _, *parts = SECTION_HEADING.split(docstring)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(docstring, *headings):
    """Return the names that are listed under some headings."""
    found = sections(docstring)
    return {name for heading in headings for name in ENTRY.findall(found.get(heading, ""))}


def own_classes(cls):
    """List a class and those of its bases that come from the same package."""
    package = cls.__module__.partition(".")[0]
    return [base for base in cls.__mro__ if base.__module__.partition(".")[0] == package]


def arguments(function):
    """List the arguments that a user can give. `**settings` and the like count as one each."""
    names = inspect.signature(function).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def gaps_in_function(function):
    docstring = inspect.getdoc(function)
    if not docstring:
        yield "no docstring"
        return
    documented = entries(docstring, "Args", "Keyword Args")
    for name in arguments(function):
        if name not in documented:
            yield f"no entry in Args for {name}"
    returned = inspect.signature(function).return_annotation
    returns_nothing = returned in (None, "None", NoReturn, "NoReturn")
    if not returns_nothing and not sections(docstring).keys() & {"Returns", "Yields"}:
        yield "no Returns"
    if raises_an_error(function) and "Raises" not in sections(docstring):
        yield "no Raises"


def raises_an_error(function):
    """Tell whether a function's own code raises one of nestopt's errors, or checks an argument."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    names = code.co_names if code else ()
    return any(name in ERRORS or name.startswith("check_") for name in names)


def gaps_in_constructor(cls):
    if dataclasses.is_dataclass(cls):
        # A record may leave the fields that it inherits to the docstring of its base.
        docstrings = [inspect.getdoc(base) for base in own_classes(cls)]
        names = [field.name for field in dataclasses.fields(cls) if field.name[0] != "_"]
        headings = ("Args", "Attributes")
    elif inspect.isfunction(cls.__init__):
        docstrings = [inspect.getdoc(cls), inspect.cleandoc(cls.__init__.__doc__ or "")]
        names = [name for name in arguments(cls.__init__) if not is_protocol(cls)]
        headings = ("Args",)
    else:
        return
    checkers = [cls.__init__, getattr(cls, "__post_init__", None)]
    if any(map(raises_an_error, checkers)) and not any("Raises" in sections(d) for d in docstrings):
        yield "no Raises"
    documented = set().union(*(entries(docstring, *headings) for docstring in docstrings))
    for name in names:
        if name not in documented:
            yield f"no entry in {' or '.join(headings)} for {name}"


def is_protocol(cls):
    return getattr(cls, "_is_protocol", False)


def gaps_in_members(cls):
    names = {name for base in own_classes(cls) for name in vars(base)}
    for name in sorted(names):
        if name.startswith("_") and name != "__call__":
            continue
        member = inspect.getattr_static(cls, name)
        if isinstance(member, property | cached_property):
            if not inspect.getdoc(member):
                yield f"{name}: no docstring"
        elif isinstance(member, classmethod | staticmethod) or inspect.isfunction(member):
            for gap in gaps_in_function(getattr(cls, name)):
                yield f"{name}: {gap}"


def gaps_in(item):
    """List what the documentation of a public module, class or function lacks."""
    # Unlike `inspect.getdoc`, this does not fall back on the docstring of a base class.
    docstring = inspect.cleandoc(item.__doc__ or "")
    if not docstring:
        return ["no docstring"]
    if inspect.ismodule(item):
        return []
    if inspect.isclass(item):
        gaps = [*gaps_in_constructor(item), *gaps_in_members(item)]
    else:
        gaps = list(gaps_in_function(item))
    found = sections(docstring)
    example = found.get("Example") or found.get("Examples") or ""
    if not doctest.DocTestParser().get_examples(example):
        gaps.append("no Example")
    return gaps


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert gaps_in(PUBLIC[name]) == []


@pytest.mark.parametrize("name", VALUES)
def test_a_public_value_is_described_by_its_module(name):
    module, _, value = name.rpartition(".")
    assert f"`{value}`" in PUBLIC[module].__doc__


def test_each_kind_of_gap_is_found():
    @dataclasses.dataclass
    class Record:
        """A summary.

        Attributes:
            listed: A field.
        """

        listed: int
        unlisted: int

        @property
        def bare(self) -> int:
            return 1

        def method(self, given: int, forgotten: int) -> int:
            """Do something.

            Args:
                given: An argument.

            Raises:
                forgotten: An entry under another heading does not count.
            """

        def refusing(self) -> None:
            """Refuse."""
            raise nestopt.ArgumentError("No.")

        def silent(self) -> None:
            pass

    assert gaps_in(Record) == [
        "no entry in Args or Attributes for unlisted",
        "bare: no docstring",
        "method: no entry in Args for forgotten",
        "method: no Returns",
        "refusing: no Raises",
        "silent: no docstring",
        "no Example",
    ]


def modules_with_examples():
    for file in sorted((SOURCE / "nestopt").rglob("*.py")):
        if re.search(r"^\s*>>> ", file.read_text("utf-8"), re.MULTILINE):
            parts = file.relative_to(SOURCE).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


@pytest.mark.slow
@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_of_a_module_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    module = importlib.import_module(name)
    exported = {export: getattr(nestopt, export) for export in nestopt.__all__}
    names = {"nestopt": nestopt} | exported | vars(module)
    outcome = doctest.testmod(module, globs=names, verbose=False, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted > 0
    assert outcome.failed == 0
