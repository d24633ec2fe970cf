import pytest

from experiments.review_loop import ARTEFACTS, review_and_adapt, simulate_day, tally
from tests.detection.recordings import builtin


@pytest.mark.slow
def test_rejecting_an_artefact_on_one_day_removes_its_alarms_on_the_next():
    first, second = (simulate_day(0, day, ARTEFACTS["patting"], slots=5) for day in (1, 2))
    before = tally(builtin(), second)
    after = tally(review_and_adapt(builtin(), first, "unreviewed"), second)
    assert before.alarms >= 4 and after.alarms <= before.alarms / 4
    assert after.found == before.found == len(second.seizures)
