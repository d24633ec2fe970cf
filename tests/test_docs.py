"""The examples in the manual and the docstrings run, and the manual's links lead somewhere."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
}
LINK = r"\]\((?!https?:)([^)#]*)#?([^)]*)\)"
NUMBER = r"(?<![\w.])\d+(?:[.,]\d+)*"
FIGURE = rf"{NUMBER}(?: (?:to|of) {NUMBER})?"
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("sparsejax/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if "/guides/" in page else [])
        for page, text in PAGES.items()
        if "```python" in text
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    """Blocks marked `py` are fragments, and are left out."""
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```python\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {"__name__": "__main__"})


def section(path, anchor):
    """The text under a heading, with its subsections. None if the page has no such heading."""
    text = re.sub(r"^```.*?^```", "", path.read_text(encoding="utf-8"), flags=re.M | re.S)
    for heading in re.finditer(r"^(#+) (.*)", text, re.MULTILINE):
        if re.sub(r"[^\w -]", "", heading[2].lower()).replace(" ", "-") == anchor:
            return re.split(rf"^#{{1,{len(heading[1])}}} ", text[heading.end() :], flags=re.M)[0]
    return None


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(LINK, PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        assert not anchor or section(path, anchor) is not None, f"{target}#{anchor}"


def unsupported_figures(claims):
    """The figures that do not stand in the section to which the next link leads."""
    *linked, rest = re.split(LINK, " ".join(claims.split()))
    missing = re.findall(FIGURE, rest)
    for claim, target, anchor in zip(linked[::3], linked[1::3], linked[2::3], strict=True):
        source = " ".join((section(ROOT / target, anchor) or "").replace("*", "").split())
        # A page's "59 of 62" supports a README's "59" too, but no other "59 of".
        stated = {*re.findall(FIGURE, source), *re.findall(NUMBER, source)}
        missing += [figure for figure in re.findall(FIGURE, claim) if figure not in stated]
    return missing


def test_the_readmes_figures_stand_on_the_pages_that_own_them():
    claims = section(ROOT / "README.md", "what-it-shows")
    assert len(re.findall(FIGURE, claims)) > 10
    assert unsupported_figures(claims) == []


def test_a_figure_that_its_page_does_not_give_is_noticed():
    link = "[results](docs/results.md#the-methods-at-their-defaults)"
    assert unsupported_figures(f"It has 123.4%: see {link}. Also 7.") == ["7", "123.4"]


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried and not failed
