"""A plan's detail as table cells, the same in `replay`, in `status` and on the status page.

The cells come from the plan's document. One from a daemon of the first release has no detail, and they are empty.
"""

from edge_agent.control.to_json import Document

HEADINGS = ("Traffic", "Differs most", "Saving")
KEY = (
    "Traffic is the forecast against a typical day, and the movement that differs most has its forecast and typical "
    "veh/h. The saving is expected against the schedule, in vehicle-hours an hour."
)


def cells(plan: Document) -> list[str]:
    """One for each of HEADINGS."""
    saving = plan.get("expected_saving_veh_h_per_h")
    saving_cell = "" if saving is None else f"{saving:z.2f}"
    if not (traffic := plan.get("traffic")):
        return ["", "", saving_cell]
    return [
        "{percent_above_typical:+d}% to {until}".format(**traffic),
        "{movement} {movement_vph}/{movement_typical_vph}".format(**traffic),
        saving_cell,
    ]


def split_cell(plan: Document, phase: int) -> str:
    """The phase's split, with any difference from the scheduled one: `34 (+2)`."""
    split_s, change_s = plan["splits"].get(str(phase), "-"), plan.get("split_changes", {}).get(str(phase))
    return f"{split_s} ({change_s:+d})" if change_s else str(split_s)


def notes(plan: Document) -> list[str]:
    return [note["text"] for note in plan.get("notes", [])]
