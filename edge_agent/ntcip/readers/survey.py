"""Reading today's survey from a controller."""

from edge_agent.config.controller import ControllerSection
from edge_agent.corridor.timing import Timing
from edge_agent.ntcip import mib
from edge_agent.ntcip.readers.settings import IDENTITY, Loader
from edge_agent.ntcip.readers.status import Status
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.day_plan import SIMULATOR_MAKE, SIMULATOR_MODEL, Spares, Survey, actions_in


async def is_simulator(client: Client) -> bool:
    return list((await client.get(IDENTITY[:2])).values()) == [SIMULATOR_MAKE, SIMULATOR_MODEL]


async def read_survey(
    client: Client, settings: ControllerSection, status: Status, whole_week: bool = False, timing: Timing | None = None
) -> Survey:
    """Read no more than today and the method need: some controllers take a tenth of a second for each value.

    With a corridor's `timing`, that includes the whole week, and every pattern that could hold one of its plans.
    """
    whole_week = whole_week or timing is not None
    loader = Loader(client)
    await loader.basics()
    stored, today, day_plan = loader.stored, status.local_time.date(), status.day_plan
    spares = Spares.of(settings.spares, stored)
    plans = {day_plan}
    called_spares = set(map(stored.called_pattern, spares.actions)) & set(spares.patterns)
    if whole_week or settings.method == "schedule" or called_spares:
        await loader.schedule()
        plans |= {row.day_plan for row in stored.schedule().values()}
    if settings.method == "schedule":
        await loader.day_plans([spares.day_plan], whole=True)
        if day_plan == spares.day_plan:
            day_plan = spares.agency_day_plan(stored, today)
    await loader.day_plans(plans)

    survey = Survey(stored, spares, today, day_plan)
    actions = actions_in(stored, plans if whole_week else [day_plan])
    if settings.method == "schedule":
        await loader.actions([*actions, *spares.actions])
    await loader.patterns([*map(stored.called_pattern, actions), *spares.patterns])
    await loader.require(mib.patternCycleTime[number] for others in survey.sharing.values() for number in others)
    if timing:
        await loader.patterns_with_cycles({plan.cycle_s for plan in timing.plans.values()})
    return survey
