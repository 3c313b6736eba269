"""Free operation against another implementation of the Highway Capacity Manual's chapter 31."""

import pytest

from tests.support.manual import FREE_CASES_VPH, manual_durations_s, model_durations_s

pytest.importorskip("transportations_library")


@pytest.mark.parametrize("flows_vph", FREE_CASES_VPH)
def test_free_phases_last_about_as_long_as_the_manual_says(flows_vph):
    """Ours run longer by the last passage time, and by waiting for the slower ring, and share the cycle alike."""
    ours_s, theirs_s = model_durations_s(flows_vph), manual_durations_s(flows_vph)
    assert ours_s == pytest.approx(theirs_s + 3, abs=4.5)
    assert ours_s[0] / ours_s.sum() == pytest.approx(theirs_s[0] / theirs_s.sum(), abs=0.02)
