"""A decision says its main thing in one sentence, keeps its detail, and names the guards as the docs do."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from edge_agent.cli import output
from edge_agent.control import guards
from edge_agent.control.resume import Entry
from edge_agent.control.state import Detail, Switch, Wait
from edge_agent.control.to_json import decision_document, plan_document
from edge_agent.service.store.rows import decision_row, entry_from
from edge_agent.study.replay import drive, on_time
from tests.support.faults import with_fault
from tests.support.sites import UNUSUAL, setup_with, trained

PAGE = (Path(__file__).parents[2] / "docs/explanation/guards.md").read_text("utf-8")
GUARDS = re.findall(r"^def ([a-z]\w*)", Path(guards.__file__).read_text("utf-8"), re.MULTILINE)


@cache
def decisions(strategy):
    """A day with a dead detector in the morning, and no counts at all for two hours of the afternoon."""
    setup, history = setup_with(strategy=strategy), trained()[1]
    history = with_fault(history, UNUSUAL, "dead", history.movements.index("EBT"), slice(24, 44))
    history = with_fault(history, UNUSUAL, "feed lost", 0, slice(56, 64))
    day = setup.calendar.day(UNUSUAL)
    commands = drive(setup, on_time(day, history.counts(day)), day.start, day.end)
    return setup, [made for _, made in commands if isinstance(made, Switch | Wait)]


def test_the_docs_list_every_guard_in_the_order_of_the_code():
    assert len(GUARDS) > 10
    assert re.findall(r"^\| [^|]+ \| `(\w+)` \|", PAGE, re.MULTILINE) == GUARDS


@pytest.mark.parametrize("strategy", ["paper", "delay"])
def test_a_reason_is_one_sentence_and_the_rest_is_in_fields(strategy):
    setup, made = decisions(strategy)
    documents = [json.loads(json.dumps(decision_document(setup, decision))) for decision in made]
    assert all(re.fullmatch(r"([^.]|\.\d)+\.", document["reason"]) for document in documents)
    kinds = {note["kind"] for document in documents for note in document["notes"]}
    assert "detector_check" in kinds
    assert all(f"`{kind}`" in PAGE for kind in kinds)
    changed = next(document for document in documents if document.get("split_changes"))
    assert changed["traffic"]["movement"] in setup.movements


@pytest.mark.parametrize("strategy", ["paper", "delay"])
def test_the_detail_survives_the_store_and_a_row_without_any_still_opens(strategy):
    setup, made = decisions(strategy)
    assert any(decision.detail.notes and decision.detail.traffic for decision in made)
    for decision in made:
        row = decision_row(Entry(0.0, decision), decision.day, "schedule")
        assert entry_from(row, setup, decision.day).decision == decision
        released = {key: value for key, value in json.loads(row.detail).items() if key != "detail"}
        opened = entry_from(row._replace(detail=json.dumps(released)), setup, decision.day)
        assert opened.decision == replace(decision, detail=Detail())


def test_the_printed_table_gives_each_note_once(capsys):
    setup, made = decisions("delay")
    plan = next(plan_document(setup, each) for each in made if isinstance(each, Switch) and each.detail.notes)
    output.details([plan, plan])
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.count(f"to {plan['traffic']['until']}") == 2
    assert printed.count(plan["notes"][0]["text"]) == 1
