"""HTML pages from templates. None needs a network, and only the review page has a script."""

import base64
import functools
import io
import os
import warnings
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

import sparsejax
from sparsejax.files import atomic_path

_MOST_PIXELS = 1680  # The widest picture. Twenty of them make a page of a few megabytes.


def write_page(path: str | os.PathLike[str], template: str, **context: Any) -> None:
    """Fill one of this package's templates, escaping every value, and write it atomically.

    Most templates extend `page.html`. A figure is shown as `<img src="{{ figure | embed }}">`.
    """
    page = _environment().get_template(template).render(version=sparsejax.__version__, **context)
    with atomic_path(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def embed(figure: Figure, kind: str = "svg") -> str:
    """A figure as a data address for `<img>`. Choose `png` for one with very many points."""
    image = io.BytesIO()
    # The browser draws an SVG's text, so it is small and has the glyphs that matplotlib lacks.
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sparsejax"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        if (layout := figure.get_layout_engine()) is not None:
            # Left to itself, savefig draws the whole figure once more just to lay it out.
            layout.execute(figure)
            figure.set_layout_engine(None)
        dpi = min(160, _MOST_PIXELS / figure.get_figwidth())
        figure.savefig(image, format=kind, dpi=dpi, metadata={"Date": None, "Creator": None})
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{base64.b64encode(image.getvalue()).decode()}"


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sparsejax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embed"] = embed
    return environment
