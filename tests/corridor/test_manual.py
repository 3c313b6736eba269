"""Free operation against another implementation of the Highway Capacity Manual's chapter 31."""

import pytest

from tests.support.manual import FREE_CASES_VPH, manual_durations_s, model_durations_s

pytest.importorskip("transportations_library")


@pytest.mark.parametrize("flows_vph", FREE_CASES_VPH)
def test_free_phases_last_about_as_long_as_the_manual_says(flows_vph):
    """Ours run longer by the last passage time and by waiting for the slower ring, and share the cycle alike.

    Near its maximum a phase may be shorter, since ours are cut off cycle by cycle and the manual's on average.
    """
    ours_s, theirs_s = model_durations_s(flows_vph), manual_durations_s(flows_vph)
    if theirs_s.max() < 40:
        assert ours_s == pytest.approx(theirs_s + 5, abs=2)
    else:
        assert ours_s == pytest.approx(theirs_s, rel=0.1)
    assert ours_s[0] / ours_s.sum() == pytest.approx(theirs_s[0] / theirs_s.sum(), abs=0.02)
