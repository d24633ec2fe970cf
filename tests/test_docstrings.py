"""Every public name has a docstring that gives its arguments and what it returns."""

import dataclasses
import enum
import importlib
import inspect
import re
from pathlib import Path

import pytest

import sparsejax as sj

MODULES = [
    sj,
    *(found for name in sj.__all__ if inspect.ismodule(found := getattr(sj, name))),
    importlib.import_module("sparsejax.sklearn"),
]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("sparsejax")


def public_objects():
    found = {}
    for module in MODULES:
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and is_ours(thing):
                found[f"{thing.__module__}.{thing.__qualname__}"] = thing
    return dict(sorted(found.items()))


def section(docstring, titles):
    """The indented text under those headings of a Google-style docstring."""
    return "".join(re.findall(rf"^(?:{titles}):\n((?:(?: +.*)?\n)*)", f"{docstring}\n", re.M))


def entries(docstring):
    """The names that are described under Args or Attributes. Several may share a line."""
    heads = re.findall(r"^    ([\w*, ]+):\s+\S", section(docstring, "Args|Attributes"), re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def function_faults(function, docstring):
    if not docstring:
        return ["no docstring"]
    signature = inspect.signature(function)
    arguments = {name for name in signature.parameters if not name.startswith("_")}
    described = entries(docstring)
    faults = [f"{name} is not under Args" for name in arguments - described - {"self", "cls"}]
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        faults += [f"Args names {name}, which is no argument" for name in described - arguments]
    returns = signature.return_annotation not in (None, "None", signature.empty)
    if returns and not section(docstring, "Returns|Yields"):
        faults.append("no Returns section")
    return sorted(faults)


def class_faults(cls):
    if not cls.__doc__ or cls.__doc__.startswith(f"{cls.__name__}("):
        return ["no docstring"]
    ours = [base for base in cls.__mro__ if is_ours(base)]
    if issubclass(cls, enum.Enum):
        fields = set(cls.__members__)
    elif dataclasses.is_dataclass(cls):
        fields = {field.name for field in dataclasses.fields(cls)}
    elif any("__init__" in vars(base) for base in ours):
        fields = set(inspect.signature(cls).parameters)
    else:
        fields = set(getattr(cls, "_fields", ()))
    described = set().union(*(entries(inspect.cleandoc(base.__doc__ or "")) for base in ours))
    faults = [
        f"{name} is not under Args or Attributes"
        for name in sorted(fields - described)
        if not name.startswith("_")
    ]
    for name in sorted({name for base in ours for name in vars(base)} - fields):
        # An override without a docstring inherits that of the method that it overrides.
        versions = [vars(base)[name] for base in cls.__mro__ if name in vars(base)]
        member = getattr(cls, name, None)
        if name.startswith("_") or name in described:
            continue
        if inspect.isroutine(member) and is_ours(member):
            docstring = inspect.getdoc(member) or inspect.getdoc(versions[-1])
            faults += [f"{name}: {fault}" for fault in function_faults(member, docstring)]
        elif inspect.isdatadescriptor(member) and not any(v.__doc__ for v in versions):
            faults.append(f"{name}: no docstring")
    return faults


def faults_of(thing):
    if inspect.isclass(thing):
        return class_faults(thing)
    return function_faults(thing, inspect.getdoc(thing))


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    if faults := faults_of(PUBLIC[name]):
        pytest.fail("; ".join(faults), pytrace=False)


def test_the_check_notices_what_is_missing_or_stale():
    def shrink(values, penalty) -> float:
        """Shrink.

        Args:
            values: Any shape.
            weight: Renamed since.
        """

    assert faults_of(shrink) == [
        "Args names weight, which is no argument",
        "no Returns section",
        "penalty is not under Args",
    ]


def test_the_overview_names_everything_at_the_top_level():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(sj.__all__) <= set(re.findall(r"`(?:sj\.)?(\w+)`", page))
