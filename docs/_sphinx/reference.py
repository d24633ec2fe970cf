"""The reference: a page for each subpackage, generated from its public names and docstrings."""

import functools
import importlib
import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import sparsejax

OVERVIEW = "api"
# The page of a name that is defined outside the public subpackages.
OTHER = "sparsejax"


@functools.cache
def public_names() -> dict[str, list[str]]:
    """The full names on each page. A name that two modules export goes by the shorter path."""
    subpackages = [name for name in sparsejax.__all__ if inspect.ismodule(getattr(sparsejax, name))]
    modules = [f"sparsejax.{name}" for name in (*subpackages, "sklearn")]
    pages, seen = defaultdict(list), set()
    for path in ["sparsejax", *modules]:
        module = importlib.import_module(path)
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.ismodule(thing) or id(thing) in seen:
                continue
            seen.add(id(thing))
            home = ".".join(thing.__module__.split(".")[:2]) if path == OTHER else path
            pages[home if home in modules else OTHER].append(f"{path}.{name}")
    return dict(pages)


def _resolve(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def _is_ours(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith("sparsejax")


def _is_code(name: str) -> bool:
    return callable(thing := _resolve(name)) and _is_ours(thing)


def _page(module: str, names: list[str]) -> str:
    functions_first = sorted(filter(_is_code, names), key=lambda n: inspect.isclass(_resolve(n)))
    about = inspect.cleandoc(importlib.import_module(module).__doc__ or "")
    lines = [module, "=" * len(module), "", about, "", ".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   ~{name}" for name in functions_first]
    if constants := [f"`{name}`" for name in names if not _is_code(name)]:
        lines += ["", f"Constants and type aliases: {', '.join(constants)}."]
    for name in functions_first:
        if inspect.isclass(_resolve(name)):
            lines += ["", f".. autoclass:: {name}", "   :members:", "   :show-inheritance:"]
        else:
            lines += ["", f".. autofunction:: {name}"]
    return "\n".join([*lines, ""])


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for module, names in public_names().items():
        (folder / f"{module}.rst").write_text(_page(module, names), encoding="utf-8")


def _list_pages(app: Sphinx, page: str, source: list[str]) -> None:
    if page == OVERVIEW:
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\nreference/*\n```\n"


def _skip_member(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Keep our methods and properties. Fields are listed under their class's Attributes."""
    if isinstance(member, property | functools.cached_property):
        return None
    return None if inspect.isroutine(member) and _is_ours(member) else True


@functools.cache
def _full_names() -> dict[str, str]:
    """The entry of each short name. Of two that share one, the top level's wins."""
    names = [name for page in public_names().values() for name in page if _is_code(name)]
    return {name.rpartition(".")[2]: name for name in sorted(names, key=len, reverse=True)}


def _link_for(code: str, page: str) -> addnodes.pending_xref | None:
    """`sj.lasso`, `sj.coding` and `Code` get a link; on the overview, a bare `lasso` too."""
    if (module := re.sub(r"^sj\.", "sparsejax.", code)) in public_names() and module != OTHER:
        target = {"reftarget": f"/reference/{module}", "refdoc": page, "refexplicit": True}
        return addnodes.pending_xref("", refdomain="std", reftype="doc", **target)
    found = re.fullmatch(r"(sj\.(?:[a-z]+\.)?)?(\w+)(\(.*\))?", code)
    if found and found[2] in _full_names() and (found[1] or code[0].isupper() or page == OVERVIEW):
        name = _full_names()[found[2]]
        return addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=name)
    return None


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    for literal in list(tree.findall(nodes.literal)):
        link = _link_for(literal.astext(), app.env.docname)
        if link is not None and isinstance(literal.parent, nodes.paragraph):
            literal.replace_self(link)
            link += literal


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _list_pages)
    app.connect("autodoc-skip-member", _skip_member)
    app.connect("doctree-read", _link_names)
