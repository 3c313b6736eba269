"""A total beside vehicle classes: one or the other is read, never both.

The classes are read if they make up the total, since that leaves pedestrians and bicycles out. Otherwise they are
only a part of it, such as the trucks, or they overlap.
"""

from collections import Counter, defaultdict

from edge_agent.history.layout.labels import Label, is_not_vehicles, is_whole, sheet_class
from edge_agent.history.options import Findings
from edge_agent.history.tables.table import CountTable

_MOST_ASIDES = 10


def without_double_counts(table: CountTable, named: dict[Label, str], findings: Findings) -> dict[Label, str]:
    """Of each movement's labels, either the total or the rest."""
    with_total = {name for label, name in named.items() if label.part == "total"}
    if not with_total:
        return named
    sums, kept = table.label_sums(), dict(named)
    for name in sorted(with_total):
        own = [label for label in named if named[label] == name]
        totals = [label for label in own if label.part == "total"]
        totals = [label for label in totals if not label.lane] or totals
        parts = [label for label in own if label.part != "total"]
        asides = [n for label, n in sums.items() if label.name == totals[0].name and is_not_vehicles(label.aside)]
        total, classes = sum(sums[label] for label in totals), [sums[label] for label in parts]
        is_better = not parts or (any(label.part for label in parts) and _is_better(total, classes, asides))
        if parts and is_better:
            listed = ", ".join(dict.fromkeys(label.part for label in parts))
            findings.note(f"The classes ({listed}) do not add up to the total beside them, so the total is read.")
        elif parts and not _adds_up(total, classes, asides):
            findings.note(f"The total beside {name} does not match its counts, and is left out.")
        for label in set(own) - set(totals if is_better else parts):
            del kept[label]
    return kept


def sheets_to_read(tables: list[CountTable], asides: list[CountTable], findings: Findings) -> list[CountTable]:
    """Of a workbook's sheets, either those of one class each or the others. `asides` are not of motor vehicles."""
    groups: dict[tuple[str, str], list[CountTable]] = defaultdict(list)
    for table in tables:
        groups[table.site, table.layout.approach].append(table)
    return [
        table
        for where, own in groups.items()
        for table in _total_or_classes(
            own, [one for one in asides if (one.site, one.layout.approach) == where], findings
        )
    ]


def _total_or_classes(tables: list[CountTable], asides: list[CountTable], findings: Findings) -> list[CountTable]:
    by_class = [table for table in tables if sheet_class(table.subject)]
    others = [table for table in tables if not sheet_class(table.subject)]
    if not by_class or not others:
        return tables
    others = [table for table in others if is_whole(table.subject)] or others
    total, classes = sum(map(_sheet_sum, others)), list(map(_sheet_sum, by_class))
    may_be_total = total > sum(classes) or is_whole(others[0].subject)
    kept = others if may_be_total and _is_better(total, classes, list(map(_sheet_sum, asides))) else by_class
    read = ", ".join(table.sheet.name or "the first table" for table in kept)
    for table in (table for table in tables if not any(table is one for one in kept)):
        name = f"{'table' if table.class_title else 'sheet'} {table.sheet.name}" if table.sheet.name else "first table"
        findings.note(f"The {name} is left out, so as not to count twice what is in {read}.")
    return kept


def _is_better(total: float, classes: list[float], asides: list[float]) -> bool:
    """A total below one of its own classes is no total of them."""
    return total >= max(classes) and not _adds_up(total, classes, asides)


def _adds_up(total: float, classes: list[float], asides: list[float]) -> bool:
    """A total may include any of the pedestrians and bicycles."""
    sums = {sum(classes)}
    for aside in asides[:_MOST_ASIDES]:
        sums |= {so_far + aside for so_far in sums}
    return any(abs(total - one) < 0.5 for one in (*sums, sum(classes) + sum(asides)))


def _sheet_sum(table: CountTable) -> float:
    sums: Counter[bool] = Counter()
    for label, count in table.label_sums().items():
        sums[label.part == "total"] += 0 if label.aside else round(count)
    return sums[False] or sums[True]
