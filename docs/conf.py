"""Build the manual as a site: `sphinx-build -W docs build/site`."""

import sys
from pathlib import Path

import sparsejax

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project = "sparsejax"
release = sparsejax.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "navigation",
    "reference",
]

myst_heading_anchors = 4
default_role = "code"  # Docstrings put code in single backticks, as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give shapes and units more readably.
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"sparsejax {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_sphinx/static"]
html_css_files = ["site.css"]
