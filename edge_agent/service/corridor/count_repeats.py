"""When a member sends the master the whole day's counts again.

Each count is relayed as it is stored, and the brokers queue it for a master that is away. Some are lost even so: with
a daemon that ends while its broker is down, a broker that loses power, or a master that is new, has lost its
`state_dir`, or has started with its clock behind. Each of those shows as a break in contact. A repeat changes nothing.
"""

import math

from edge_agent.orders.master import SETTLE_S


class CountRepeats:
    def __init__(self) -> None:
        self._owed = True
        self._masters_token: str | None = None
        self._sent_at = -math.inf

    def note_break(self) -> None:
        self._owed = True

    def is_due(self, masters_token: str | None, now: float) -> bool:
        """The token is None while the master is out of touch. If they are due, the counts are taken to be sent."""
        if masters_token != self._masters_token:
            self._masters_token, self._owed = masters_token, True
        # The master orders nothing for this long after a break, and a link that comes and goes must stay cheap.
        too_soon = 0 <= now - self._sent_at < SETTLE_S
        if masters_token is None or not self._owed or too_soon:
            return False
        self._owed, self._sent_at = False, now
        return True
