"""The things that `evaluate_detectors` compares, and how each is made ready for a fold."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxtyping import PRNGKeyArray

from sparsejax.data.recording import Recording
from sparsejax.detection.adaptation.adapt import adapt_detector, check_adaptable
from sparsejax.detection.detector import Detector
from sparsejax.detection.evaluation.splits import Fold, Records
from sparsejax.detection.offline import check_detector
from sparsejax.detection.storage import BUILTIN, read_model
from sparsejax.detection.training.train import train_detector
from sparsejax.errors import InputError, check_choice
from sparsejax.methods.base import Method
from sparsejax.methods.estimator import is_estimator
from sparsejax.methods.registry import METHODS, make_method
from sparsejax.methods.spectral_src import SpectralSRC

ROLES = ("general", "adapted", "misadapted")
Trainer = Callable[[list[Recording], PRNGKeyArray], Detector]


@dataclasses.dataclass(frozen=True)
class Contender:
    """A detector, or a way to make one, with its role in a patient-specific evaluation.

    `evaluate_detectors` also takes the text `role:base`, such as `adapted:builtin`.

    Attributes:
        base: A `Detector`, `builtin` or the path of a saved detector, which is used as it is; a
            `Method` or its name, which is trained in each fold; a function from a list of
            recordings and a JAX key to a `Detector`; or a folder of another tool's SzCORE tables.
        role: By default None: a method learns from what the split allows, which with the record
            split is only the tested patient. `general` trains it on other people instead.
            `adapted` then adapts that general detector, or a given one, to the tested patient.
            `misadapted` is the control, which adapts it to a different patient.
    """

    base: Detector | Method | Trainer | str | os.PathLike[str]
    role: str | None = None

    def __post_init__(self) -> None:
        if self.role is not None:
            check_choice("role", self.role, ROLES)

    @property
    def adapts(self) -> bool:
        """Whether it is adapted to a patient in each fold."""
        return self.role in ("adapted", "misadapted")


def split_role(text: str) -> tuple[str | None, str]:
    """The role and the base that a text names. `adapted` alone means the built-in detector's."""
    role, _, base = text.partition(":")
    if role in ROLES and not Path(text).exists():
        return role, base or (SpectralSRC.name if role == "general" else BUILTIN)
    return None, text


def names_method(base: str) -> bool:
    """Whether a base is a method's name, or a user's own method as `module:Class`."""
    return base in METHODS or (":" in base and not Path(base).exists())


def resolve(given: Any) -> dict[str, Contender]:
    """Name each contender, and turn its base into a `Detector`, `Method`, function or folder."""
    if isinstance(given, str) or not isinstance(given, Iterable) or is_estimator(given):
        given = given.split(",") if isinstance(given, str) and not Path(given).exists() else [given]
    pairs = given.items() if isinstance(given, Mapping) else [(_name(each), each) for each in given]
    contenders: dict[str, Contender] = {}
    loaded: dict[str, Any] = {}
    for name, each in pairs:
        if name in contenders:
            raise InputError(f"two contenders are called {name!r}: give a dictionary of names")
        if isinstance(each, str):
            role, text = split_role(each)
            each = Contender(text, role)
        contender = each if isinstance(each, Contender) else Contender(each)
        if isinstance(base := contender.base, str | os.PathLike):
            text = os.fspath(base)
            base = loaded[text] = loaded[text] if text in loaded else _load(text)
        elif isinstance(base, type) or is_estimator(base):
            base = make_method(base)
        contenders[str(name)] = _checked(name, dataclasses.replace(contender, base=base))
    if not contenders:
        raise InputError("there is nothing to evaluate: name a method, a detector or builtin")
    return contenders


def _name(given: Any) -> str:
    if isinstance(given, Contender):
        return f"{given.role}:" * bool(given.role) + _name(given.base)
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if isinstance(given, Detector):
        return f"{given.method.name} detector"
    return getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__)


def _load(text: str) -> Detector | Method | Path:
    path = Path(text).expanduser()
    if names_method(text):
        return make_method(text)
    if text and text != BUILTIN and (path.is_dir() or path.suffix in (".tsv", ".csv")):
        return path
    if text == BUILTIN or path.is_file():
        return check_detector(read_model(BUILTIN if text == BUILTIN else path))
    raise InputError(
        f"unknown contender {text!r}: name builtin, a saved detector, a folder of SzCORE tables or"
        f" one of {', '.join(METHODS)}, with adapted: or general: before it if you like"
    )


def _checked(name: str, contender: Contender) -> Contender:
    base = contender.base
    if not (isinstance(base, Detector | Method | Path) or callable(base)):
        check_detector(base)
    if isinstance(base, Path) and contender.role:
        raise InputError(f"{name}: tables cannot be trained or adapted: leave out {contender.role}")
    if contender.adapts and isinstance(base, Detector):
        check_adaptable(base)
    if contender.adapts and isinstance(base, Method) and not isinstance(base, SpectralSRC):
        raise InputError(f"{name}: only spectral_src has the baseline that adapting needs")
    return contender


class Fitter:
    """Makes each contender's detector for a fold. A general detector is trained only once."""

    def __init__(self, key: PRNGKeyArray, training: Mapping[str, Any]) -> None:
        self.key, self.training = key, training
        self._general: dict[tuple[int, Records], Detector] = {}

    def __call__(self, contender: Contender, fold: Fold) -> Detector:
        base = contender.base
        if isinstance(base, Detector):
            detector = base
        elif fold.own is not None and contender.role is None:
            detector = self._train(base, fold.own)
        elif (detector := self._general.get((id(base), fold.general))) is None:  # type: ignore[assignment]
            detector = self._general[id(base), fold.general] = self._train(base, fold.general)
        if not contender.adapts:
            return detector
        lessons = fold.other_patient if contender.role == "misadapted" else fold.own
        if not lessons:
            raise InputError("there is no other patient to adapt to: add one")
        return adapt_detector(detector, _recordings(lessons), key=self.key)

    def _train(self, base: Any, records: Records) -> Detector:
        if not records:
            raise InputError("there is nobody else to train on: add subjects, or split by record")
        if isinstance(base, Method):
            return train_detector(_recordings(records), base, key=self.key, **self.training)
        return check_detector(base(_recordings(records), self.key))


def _recordings(records: Iterable[Any]) -> list[Recording]:
    return [record.recording for record in records]
