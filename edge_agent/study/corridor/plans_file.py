"""A corridor's plans file: `date,policy,site,start,cycle,offset,split_1,…`. Free has a blank cycle."""

import csv
import io

from edge_agent.counts.calendar import hh_mm
from edge_agent.history.write import as_text_cell
from edge_agent.study.corridor.backtest import CorridorBacktest


def plans_csv(backtest: CorridorBacktest) -> str:
    """A row for each signal and plan, from 00:00. Offsets are to the reference of the corridor's timing file."""
    signals = backtest.corridor.signals
    phases = sorted({phase for signal in signals for phase in signal.phases})
    text = io.StringIO()
    columns = ["date", "policy", "site", "start", "cycle", "offset", *(f"split_{phase}" for phase in phases)]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for day, by_policy in backtest.ran.items():
        for policy, (timing, schedule) in by_policy.items():
            for signal in signals:
                for minute, name in schedule:
                    row: dict[str, object] = {"date": day, "policy": policy, "start": hh_mm(minute)}
                    if plan := timing.plans.get(name):
                        own = plan.signals[signal.id]
                        row |= {"cycle": plan.cycle_s, "offset": own.offset_s}
                        row |= {f"split_{phase}": split_s for phase, split_s in own.splits_s.items()}
                    writer.writerow(row | {"site": as_text_cell(signal.id)})
    return text.getvalue()
