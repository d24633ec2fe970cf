"""The table of method names. It imports no method until one is asked for, so --help is quick."""

import dataclasses
import pkgutil
from typing import TYPE_CHECKING, Any

from sparsejax.errors import check_choice

if TYPE_CHECKING:
    from sparsejax.methods.base import Method

METHODS = {
    "dlwh": "sparsejax.methods.dlwh:DLWH",
    "src": "sparsejax.methods.src:SRC",
    "cbwrlsu": "sparsejax.methods.cbwrlsu:CBWRLSU",
    "gabor_bayes": "sparsejax.methods.gabor_bayes:GaborBayes",
    "texture_svm": "sparsejax.methods.texture_svm:TextureSVM",
    "spectral_src": "sparsejax.methods.spectral_src:SpectralSRC",
    "shift_src": "sparsejax.methods.shift_src:ShiftSRC",
}


def method_class(name: str) -> type["Method"]:
    """The class behind a name in `METHODS`."""
    check_choice("method", name, METHODS)
    return pkgutil.resolve_name(METHODS[name])


def make_method(name: str, **settings: Any) -> "Method":
    """The method called `name`, with some of its default settings replaced."""
    kind = method_class(name)
    for setting in settings:
        check_choice(f"{name} setting", setting, [f.name for f in dataclasses.fields(kind)])
    return kind(**settings)
