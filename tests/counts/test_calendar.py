from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.counts.calendar import Calendar

DENVER = Calendar(ZoneInfo("America/Denver"), 15)


def test_the_skipped_hour_is_unknown():
    day = DENVER.day(date(2023, 3, 12))
    flows = day.flows_vph(np.ones((92, 1)))
    assert np.flatnonzero(np.isnan(flows)).tolist() == [8, 9, 10, 11]
    assert day.boundary_after(7) == 12
    assert DENVER.local(day.instant(9)).isoformat() == "2023-03-12T03:00:00-06:00"


def test_the_repeated_hour_is_averaged_over_the_passes_that_are_known():
    day = DENVER.day(date(2023, 11, 5))
    counts = np.arange(100.0)[:, None]
    counts[9] = np.nan
    assert day.flows_vph(counts)[3:9, 0].tolist() == [4 * n for n in (3, (4 + 8) / 2, 5, 8, 9, 12)]
    assert day.instant(8) - day.instant(7) == 75 * 60


@pytest.mark.parametrize(
    "zone", ["Europe/London", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"]
)
def test_days_tile_the_year_in_any_zone(zone):
    calendar = Calendar(ZoneInfo(zone), 15)
    for n in range(366):
        day = calendar.day(date(2024, 1, 1) + timedelta(days=n))
        assert calendar.day_at(day.start).date == calendar.day_at(day.end - 1).date == day.date
        assert calendar.day_at(day.end).start == day.end
