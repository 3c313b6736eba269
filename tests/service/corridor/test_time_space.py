from datetime import datetime

from edge_agent.config.timing_file import load_timing
from edge_agent.service.corridor.time_space import live_time_space
from tests.support.live_corridor import synthetic_corridor


def test_a_controller_whose_clock_is_years_out_is_drawn_by_its_time_of_day():
    config = synthetic_corridor()
    timing = load_timing(config.timing, config.corridor)

    def drawn(ahead_s):
        signal = {"site": "east", "plan": "am", "step": "in step", "clock_out": True, "clock_ahead_s": ahead_s}
        return live_time_space(config.corridor, timing, [signal], datetime(2024, 5, 14, 8))

    assert drawn(7 - 9000 * 86_400) == drawn(7) != drawn(0)
