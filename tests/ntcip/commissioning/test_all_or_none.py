"""Two controllers take a new timing together or not at all, wherever the second one's link fails."""

import asyncio
import random
from itertools import count

import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.all_or_none import AllOrNone, ControllerRewrite
from edge_agent.ntcip.commissioning.corridor_install import TimingInstall
from edge_agent.ntcip.commissioning.holdings import is_as_it_was, left_holding
from edge_agent.ntcip.errors import NoAnswerError, RefusedError
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.snmp.wire import Error
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.week import weekly_schedule
from edge_agent.sim.profiles import profile_of
from edge_agent.sim.setups import corridor_controller
from tests.support.held_timing import SIGNAL, SITE, TIMING, LinkAtNoon, timing_for
from tests.support.sites import at

NEW = timing_for([SIGNAL.id], longer_s=4)


class Pair:
    def __init__(self, folder, *traits):
        self.controllers, self.links, self.rewrites = {}, {}, {}
        for name in "ab":
            controller = corridor_controller(SITE, SIGNAL, TIMING, at("12:00"), profile=profile_of(*traits))
            self.controllers[name], self.links[name] = controller, LinkAtNoon(controller)
            stored, config = Stored(controller.database), SITE.model_copy(update={"state_dir": folder / name})
            steps = TimingInstall(stored, SITE.controller, SIGNAL, NEW).steps(running=1)
            self.rewrites[name] = ControllerRewrite(config, Client(SITE.controller, self.links[name]), stored, steps)
        self.change = AllOrNone(self.rewrites)

    def run(self):
        return asyncio.run(self.change.run())

    def holds(self, name, settings):
        live = self.controllers[name].database
        return all(live[ref] == settings[ref] for step in self.rewrites[name].steps for ref in step)

    def all_hold(self, which):
        return all(self.holds(name, getattr(rewrite, which)) for name, rewrite in self.rewrites.items())


def at_call(number, action):
    calls = count(1)
    return lambda: action() if next(calls) == number else None


def refuse():
    raise RefusedError("refused", Error.BAD_VALUE)


def sets_in_an_install(folder):
    pair, sets = Pair(folder), count()
    pair.links["b"].on_set = lambda: next(sets)
    assert pair.run()
    assert pair.all_hold("intended")
    return next(sets)


def test_a_refusal_at_any_write_leaves_both_as_they_were_and_neither_ever_runs_free(tmp_path):
    for number in range(1, sets_in_an_install(tmp_path) + 1):
        pair, running = Pair(tmp_path), set()
        pair.links["b"].on_set = at_call(number, refuse)
        for name, link in pair.links.items():
            live = pair.controllers[name].database
            link.after_set = lambda live=live, running=running: running.add(live[mib.coordPatternStatus[0]])
        assert not pair.run()
        assert (list(pair.change.failures), pair.change.not_put_back) == (["b"], {})
        assert pair.all_hold("before")
        assert all(map(is_as_it_was, pair.rewrites.values()))
        assert running <= {1, 4}


def test_no_schedule_is_switched_until_every_controller_is_prepared(tmp_path):
    pair, weeks = Pair(tmp_path), []
    pair.links["b"].on_set = at_call(3, refuse)
    pair.links["a"].after_set = lambda: weeks.append(weekly_schedule(pair.controllers["a"].database))
    assert not pair.run()
    assert weeks
    assert all(week == weekly_schedule(pair.rewrites["a"].before) for week in weeks)


@pytest.mark.parametrize(
    ("from_the_end", "words"),
    [
        (6, "Its schedule runs its old timing. Rows that differ"),
        (3, "its old timing. Rows that differ from its backup: 13. The write of timeBaseScheduleMonth.3"),
        (
            1,
            "If it was taken, the schedule runs the new timing on Mon, Tue, Wed, Thu, Fri; and its old",
        ),
        (0, "Its schedule runs the new timing on Mon, Tue, Wed, Thu, Fri; and its old timing on Sat, Sun."),
    ],
)
def test_a_controller_that_is_lost_for_good_is_described_as_it_was_left(tmp_path, from_the_end, words):
    pair = Pair(tmp_path)

    def cut_off():
        pair.links["b"].is_down = True
        raise NoAnswerError("no answer")

    pair.links["b"].after_set = at_call(sets_in_an_install(tmp_path) - from_the_end, cut_off)
    assert not pair.run()
    assert list(pair.change.not_put_back) == ["b"]
    assert pair.holds("a", pair.rewrites["a"].before)
    assert words in left_holding(pair.rewrites["b"])


@pytest.mark.parametrize("traits", [(), ("needs-transaction",), ("econolite", "slow-settings-id")], ids=str)
def test_lost_packets_do_not_stop_an_install(tmp_path, traits):
    pair, chance = Pair(tmp_path, *traits), random.Random(1)

    def lose():
        if chance.random() < 0.03:
            raise NoAnswerError("no answer")

    pair.links["b"].on_set = pair.links["b"].after_set = pair.links["a"].after_set = lose
    assert pair.run()
    assert pair.all_hold("intended")


def test_being_told_to_stop_after_the_switch_puts_both_back(tmp_path):
    pair = Pair(tmp_path)
    pair.links["b"].after_set = at_call(sets_in_an_install(tmp_path), pair.change.interrupt)
    assert not pair.run()
    assert pair.all_hold("before")


def test_an_edit_at_the_keypad_stops_the_install_and_is_kept(tmp_path):
    pair, edit = Pair(tmp_path), {mib.patternCycleTime[6]: 77}
    pair.controllers["b"].edit(edit, at("12:00"))
    assert not pair.run()
    assert "someone else is editing" in pair.change.failures["b"]
    assert pair.holds("a", pair.rewrites["a"].before)
    assert pair.holds("b", pair.rewrites["b"].before | edit)


def test_a_row_that_does_not_last_fails_the_verification(tmp_path):
    pair = Pair(tmp_path)
    forget = at_call(
        sets_in_an_install(tmp_path), lambda: pair.controllers["b"].database.update({mib.patternOffsetTime[5]: 0})
    )
    pair.links["b"].after_set = forget
    assert not pair.run()
    assert "patternOffsetTime.5 reads 0 after 55 was written" in pair.change.failures["b"]
    assert pair.all_hold("before")
