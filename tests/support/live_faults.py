"""The main faults, struck at real processes and bridged Mosquittos while the corridor runs an ordered plan."""

import signal
from dataclasses import dataclass

from edge_agent.demo.corridor_site import EARLY_PEAK_DAY
from tests.support.live_corridor import LiveCorridor, bridged_brokers, synthetic_corridor
from tests.support.processes import eventually

FAULTS = {
    "a member is killed": lambda corridor, centre, cabinets: corridor.kill("east"),
    "the master is killed": lambda corridor, centre, cabinets: corridor.kill("west"),
    "a member is stopped": lambda corridor, centre, cabinets: corridor.daemons["east"].send_signal(signal.SIGTERM),
    "the centre's broker is killed": lambda corridor, centre, cabinets: centre.process.kill(),
    "a member's link hangs": lambda corridor, centre, cabinets: cabinets["east"].process.send_signal(signal.SIGSTOP),
}


@dataclass
class Fallback:
    """By signal: the seconds from the fault until net-snmp showed it back on its schedule."""

    seconds: dict[str, float]
    ordered: str
    plans_afterwards: list[set[str]]
    masters_status: dict | None


def strike(fault, processes, speed):
    centre, cabinets = bridged_brokers(processes)
    with LiveCorridor(synthetic_corridor(), processes, cabinets, EARLY_PEAK_DAY) as corridor:
        corridor.start("05:52", speed)
        status = corridor.until(lambda s: all(each["commanded"] for each in s["signals"]))
        assert corridor.commanded() == corridor.ids
        FAULTS[fault](corridor, centre, cabinets)
        struck, seconds = corridor.now(), {}

        def all_are_back():
            corridor.tick()
            for site in [site for site in corridor.ids if site not in seconds and not corridor.read(site)[2]]:
                seconds[site] = corridor.now() - struck
            return len(seconds) == len(corridor.ids)

        eventually(all_are_back, patience_s=600)
        assert corridor.now() < corridor.at("07:00"), "the order's own end came first"
        plans = [corridor.read(site)[1] for site in corridor.ids]
        master_lives = corridor.daemons["west"].poll() is None
        afterwards = corridor.until(lambda s: not s["corridor"]["may_order"]) if master_lives else None
        return Fallback(seconds, status["corridor"]["plan"], plans, afterwards)
