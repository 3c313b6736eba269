"""A corridor's orders through 1,000 seeded days of faults. It fails if a rule is broken, or if too little was ordered.

Run it from the project's root as `python -m benchmarks.corridor_soak [FIRST_SEED [DAYS]]`.
"""

import sys
import time

from tests.support.corridor_days import DAY_TURNS, corridor_soak
from tests.support.corridor_faults import CORRIDOR_FAULTS


def show_progress(tally):
    if tally.days % 50 == 0:
        print(f"{tally.days} days, {len(tally.failures)} failures", file=sys.stderr, flush=True)


def main(first=0, days=1000):
    tally = corridor_soak(range(first, first + days), show_progress)
    print(f"{days} days, {tally.simulated_s / 3600:.0f} simulated hours, {time.process_time():.0f} s of CPU")
    print(f"{tally.faults.total()} faults, {tally.sets} SET requests")
    print("Spans:", ", ".join(f"{count} {outcome}" for outcome, count in tally.spans.most_common()))
    for backup_s, apart_s in sorted(tally.longest_apart_s.items()):
        print(f"With a backup time of {backup_s} s, the signals' plans differed for at most {apart_s:.0f} s")
    print(f"On {tally.excused_days} days the limit was suspended, for a command that nothing could end")
    print(f"\n{'Fault':28}{'Struck':>8}{'Cut short':>11}{'Called off':>12}")
    for kind in (*CORRIDOR_FAULTS, DAY_TURNS):
        print(f"{kind:28}{tally.faults[kind] or '':>8}{tally.cut_short[kind]:>11}{tally.called_off[kind]:>12}")
    failures = [*tally.failures, *tally.shortfalls()]
    print("", *failures, f"{len(failures)} failures", sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
