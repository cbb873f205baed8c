"""Signs that neighbouring rows are visits of one person, and so not independent."""

from __future__ import annotations

from scipy.special import expit

from csregression._reading.dataset import Dataset
from csregression._solving.pilot import Pilot

#: Visits are looked for only if the first covariate's first value recurs within so many rows.
#: Checked by tests/reading/test_layouts.py.
VISITS_FIRST_ROWS = 8
#: So many rows are then searched. Checked by tests/reading/test_layouts.py.
VISITS_SEARCHED_ROWS = 4000
#: At least this share of them must be followed by equal covariates and a higher T.
#: Checked by tests/reading/test_layouts.py.
VISITS_LEAST_PAIR_SHARE = 0.25
#: Independent rows would have to show more than so many events that a non-event follows.
#: Checked by tests/reading/test_layouts.py.
VISITS_EXPECTED_REVERSALS = 8.0
#: The rows must show more than so many non-events that an event follows.
#: Checked by tests/reading/test_layouts.py.
VISITS_STATUS_CHANGES = 16


def are_visits(data: Dataset, pilot: Pilot, origin: float) -> bool:
    """Say whether neighbouring rows are visits of one person, whose status can change only once.

    A *pair* is two neighbouring rows with equal covariates and a rising T. The rows are visits if
    there are many pairs, and none has an event and then a non-event, although the pilot logit
    expects many such reversals of independent rows. ``origin`` takes the pilot's centred index to
    the user's.
    """
    slopes = pilot.slopes
    if data.layout.kind == "ends" or not len(slopes):
        return False
    # Most samples are cleared at once, because their first value is not repeated.
    if data.exog[0, 0] not in data.exog[0, 1:VISITS_FIRST_ROWS].tolist():
        return False

    searched = slice(VISITS_SEARCHED_ROWS)
    exog = data.exog[: len(slopes), searched]
    censor = data.censor[searched]
    same_covariates = (exog[:, 1:] == exog[:, :-1]).all(axis=0)
    earlier = (same_covariates & (censor[1:] > censor[:-1])).nonzero()[0]
    later = earlier + 1
    if len(earlier) < VISITS_LEAST_PAIR_SHARE * len(censor):
        return False
    has_event = data.events[searched] > 0
    has_nonevent = data.nonevents[searched] > 0
    if (has_event[earlier] & has_nonevent[later]).any():
        return False

    probability = expit((censor - slopes @ exog - origin - pilot.location) / pilot.unit)
    expected_reversals = probability[earlier] @ (1 - probability[later])
    changes = (has_nonevent[earlier] & has_event[later]).sum()
    many_expected = expected_reversals > VISITS_EXPECTED_REVERSALS
    return bool(many_expected and changes > VISITS_STATUS_CHANGES)
