import asyncio

from edge_agent.config.mqtt import MqttSection
from edge_agent.service.corridor.order_link import OrderLink


def test_a_change_of_broker_that_is_undone_before_it_is_made_leaves_the_first(broker):
    good, rolled_back = MqttSection(port=broker.port), MqttSection(port=broker.port, tls={})

    async def problem_after_rollback():
        link = OrderLink(lambda message: None, lambda: 0.01)
        link.configure(good, ["orders"])
        running = asyncio.create_task(link.run())
        try:
            await asyncio.sleep(0.05)
            link.configure(rolled_back, ["orders"])
            link.configure(good, ["orders"])
            await asyncio.sleep(0.05)
            async with asyncio.timeout(30):
                while link.problem and link.problem.startswith("Not yet"):
                    await asyncio.sleep(0.01)
            return link.problem
        finally:
            running.cancel()
            await link.close()

    assert asyncio.run(problem_after_rollback()) is None
