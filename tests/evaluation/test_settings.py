import pytest

from sparsejax.errors import InputError
from sparsejax.evaluation.settings import configure
from tests.evaluation.toys import Centroid, Memoriser, registered


def test_assignments_reach_the_named_method_or_all_that_have_the_setting():
    with registered():
        methods = configure(
            ["memoriser", "centroid"], ["centroid.tilt=-1e-2, length=5", "jitter=2"]
        )
    assert methods == [Memoriser(), Centroid(tilt=-0.01, jitter=2.0, length=5)]


def test_none_and_lists_are_read():
    with registered():
        (method,) = configure(["centroid"], ["length=[4,8],tilt=none"])
    assert (method.length, method.tilt) == ((4, 8), None)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("tilt", "write method.setting=value"),
        ("tlt=1", "unknown setting 'tlt': choose from tilt, jitter, length"),
        ("centroid.tlt=1", "unknown centroid setting 'tlt'"),
        ("src.penalty=1", "not run: choose from centroid"),
        ("jitter=much", "centroid: jitter must be a finite number"),
    ],
)
def test_mistakes_are_explained(assignment, message):
    with registered(), pytest.raises(InputError, match=message):
        configure(["centroid"], [assignment])
