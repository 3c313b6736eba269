"""Samples to counts, whatever the period, its start, the polls and the restarts."""

import math
import random

from hypothesis import given
from hypothesis import strategies as st

from edge_agent.counts.calendar import Calendar
from edge_agent.fusion.samples import Poll, SampleSums
from tests.support.sites import ZONE, at

START = at("07:00")


def counts_of_a_vehicle_each_second(period_s, chance, restart_s=math.inf, silence_s=(0, 0), drift=0.0):
    sums, made = SampleSums({"NBT": [1]}, Calendar(ZONE, 15)), []
    now, began = START, START - chance.uniform(0, 300 * period_s)
    while now < START + 7200:
        if now >= START + restart_s:
            began = START + restart_s
        ended = int((now - began) // (period_s * (1 + drift)))
        is_silent = silence_s[0] <= now - START < silence_s[1]
        if not is_silent and sums.note(Poll(now - chance.uniform(0, 0.5), now, ended % 256, period_s)):
            sums.add({1: period_s if ended else 0})
        made += sums.advance(now)
        now += min(period_s / 4, 15) + chance.uniform(0, 1)
    return [summed.count.vehicles[0] for summed in made]


@given(st.integers(10, 254), st.integers(0, 10**6), st.floats(-0.0005, 0.0005))
def test_with_a_sound_link_every_whole_interval_is_counted(period_s, seed, drift):
    counts = counts_of_a_vehicle_each_second(period_s, random.Random(seed), drift=drift)
    assert counts[1:7] == [900] * 6


@given(st.integers(10, 254), st.integers(0, 10**6), st.integers(0, 3000), st.integers(0, 3000), st.integers(0, 1000))
def test_a_count_is_right_or_unknown(period_s, seed, restart_s, silent_from_s, silent_for_s):
    silence_s = (silent_from_s, silent_from_s + silent_for_s)
    counts = counts_of_a_vehicle_each_second(period_s, random.Random(seed), restart_s, silence_s)
    assert all(count == 900 or math.isnan(count) for count in counts)
    assert counts[6] == 900
