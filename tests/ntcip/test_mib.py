import csv

from edge_agent.ntcip import mib
from tests.support.sites import shared


def test_every_object_is_as_the_standard_lists_it():
    with shared("ntcip_objects.csv").open() as stream:
        standard = {row["name"]: row for row in csv.DictReader(stream)}
    for ours in mib.ALL:
        row = standard[ours.name]
        assert getattr(mib, ours.name) is ours
        assert ".".join(map(str, ours.oid)) == row["oid"]
        assert row["syntax"].startswith(ours.syntax.value)
        assert (ours.access is mib.Access.STATUS) == (row["access"] == "read-only")
        assert (ours.access is mib.Access.GUARDED) == (row["needs_transaction"] == "required")
        assert not row["min"] or (ours.low, ours.high) == (int(row["min"]), int(row["max"]))
