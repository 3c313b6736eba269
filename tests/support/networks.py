"""A synthetic Synchro network: signals 1, 2 and 3 going east, with a bend, node 9, between 2 and 3."""

SPLITS = {1: 12.4, 2: 40.3, 3: 11.6, 4: 25.7, 5: 17.6, 6: 35.1, 7: 12.5, 8: 24.8}
RINGS = ((1, 2, 3, 4), (6, 5, 7, 8))  # Lead-lag.
BARRIERS = {1: 10.2, 2: 47.7, 3: 81.4}
"""When each signal's rings start, after the system zero."""
YELLOW, RED, DONT_WALK = 3.5, 1.2, {2: 12, 6: 12}


def greens(node):
    """When each phase's green starts and ends."""
    found = {}
    for ring in RINGS:
        start = BARRIERS[node]
        for phase in ring:
            found[phase] = (start, start + SPLITS[phase] - YELLOW - RED)
            start += SPLITS[phase]
    return found


def network(reference=1, starts=True, metric=0):
    lines = ["[Network]", "RECORDNAME,DATA", f"Metric,{metric}", "", "[Links]", "RECORDNAME,INTID,EB,WB"]
    links = {1: ("", 2, "", 1000), 2: (1, 9, 1000, 600), 9: (2, 3, 600, 1200), 3: (9, "", 1200, "")}
    for node, (west, east, from_west, from_east) in links.items():
        lines += [f"Up ID,{node},{west},{east}", f"Distance,{node},{from_west},{from_east}"]
        lines.append(f"Speed,{node},{60 if node == 3 else 30},{60 if node == 9 else 30}")
    lines += ["", "[Lanes]", "RECORDNAME,INTID,NBL,NBT,SBL,SBT,EBL,EBT,WBL,WBT"]
    for node in BARRIERS:
        lines += [f"Lanes,{node},1,1,1,1,1,2,1,2", f"Phase1,{node},3,8,7,4,5,2,1,6", f"Storage,{node},,,,,200"]
        lines += [
            f"SatFlow,{node},1770,1860,1770,1860,1770,3540,1770,3540",
            f"Volume,{node},41,150,52,163,90,801,70,700",
        ]
    lines += ["", "[Timeplans]", "RECORDNAME,INTID,DATA"]
    for node in BARRIERS:
        (start_2, end_2), (start_6, end_6) = greens(node)[2], greens(node)[6]
        end = min(end_2, end_6)
        offset = (max(start_2, start_6), end, end + YELLOW, min(start_2, start_6), end - 12)[reference] % 90
        lines += [f"Control Type,{node},3", f"Cycle Length,{node},90", f"Referenced To,{node},{reference}"]
        lines += [f"Reference Phase,{node},206", f"Offset,{node},{offset:.1f}"]
    lines += ["", "[Phases]", "RECORDNAME,INTID," + ",".join(f"D{phase}" for phase in SPLITS)]
    for node in BARRIERS:
        records = {
            "BRP": [111, 112, 211, 212, 122, 121, 221, 222],
            "MinGreen": [5] * 8,
            "MaxGreen": [f"{split - YELLOW - RED:.1f}" for split in SPLITS.values()],
            "VehExt": [2.5] * 8,
            "Yellow": [YELLOW] * 8,
            "AllRed": [RED] * 8,
            "Recall": [0, 3, 0, 2, 0, 3, 1, 3],
            "Walk": [7 if phase in DONT_WALK else "" for phase in SPLITS],
            "DontWalk": [DONT_WALK.get(phase, "") for phase in SPLITS],
            "PedCalls": [20 if phase in DONT_WALK else "" for phase in SPLITS],
        }
        if starts:
            records["Start"] = [f"{greens(node)[phase][0] % 90:.1f}" for phase in SPLITS]
            records["End"] = [f"{(greens(node)[phase][1] + YELLOW + RED) % 90:.1f}" for phase in SPLITS]
        lines += [",".join(map(str, [record, node, *values])) for record, values in records.items()]
    return "\n".join(lines) + "\n"
