"""A corridor's status in words, the same on the page and from `status`."""

from collections.abc import Sequence

from edge_agent.control.to_json import Document
from edge_agent.orders.clocks import CLOCKS_AGREE_S

SIGNAL_HEADINGS = ["Signal", "Plan", "Step", "Set by", "Clock", "Counted to", "Ready for orders"]


def role(status: Document) -> str:
    corridor = status["corridor"]
    part = "The master" if corridor["role"] == "master" else f"A member, whose master is {corridor['master']}"
    mode = "active mode" if corridor["mode"] == "active" else "shadow mode: nothing is written to any controller"
    return f"Cabinet {status['site']}. {part}, in {mode}"


def signal_cells(signal: Document) -> list[str]:
    heard = signal["mode"] is not None
    ready = "Yes, in shadow mode" if signal["mode"] == "shadow" else "Yes"
    return [
        signal["site"],
        signal["plan"] or "unknown",
        signal["step"],
        ("order" if signal["commanded"] else "controller") if heard else "unknown",
        _clock(signal),
        signal["counted_until"] or "none today",
        ready if signal["ready"] else f"No. {signal['obstacle']}",
    ]


def explained(choice: Document) -> str:
    return " ".join([choice["reason"], *(note["text"] for note in choice["notes"])])


def spans(documents: Sequence[Document]) -> str:
    return ", ".join(f"{span['plan']} {span['start'][11:16]}-{span['until'][11:16]}" for span in documents)


def provenance(status: Document) -> str:
    def source(part: str) -> str:
        return f"pushed revision {revision}" if (revision := status[part]["revision"]) else "the cabinet's own"

    sentences = [f"Site file: {source('config')}.", f"Timing file {status['timing']['digest']}: {source('timing')}."]
    if status["model"]:
        trained = "retrained" if status["retraining"]["model_in_force"] else "trained"
        sentences.append(f"Model: {source('model')}, {trained} until {status['model']['trained_until']}.")
    return " ".join(sentences)


def refusals(status: Document) -> str:
    last = f" The last: {status['last_refusal']}" if status["last_refusal"] else ""
    return (
        f"Count messages rejected: {status['messages_rejected']:,}. "
        f"Messages from other cabinets refused: {status['corridor_messages_refused']:,}.{last}"
    )


def _clock(signal: Document) -> str:
    if signal["clock_ahead_s"] is None:
        return "unknown"
    ahead_s = round(signal["clock_ahead_s"])
    if signal["clock_out"]:
        return f"{ahead_s:+d} s, out"
    if abs(ahead_s) > CLOCKS_AGREE_S:  # It is not named only because its messages were slow.
        return f"{ahead_s:+d} s, give or take {signal['clock_doubt_s']:.0f}"
    return f"{ahead_s:+d} s"
