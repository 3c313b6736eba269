"""The other signals' counts, as the master keeps them: a store for each, in `state_dir`/signals."""

import hashlib
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from edge_agent.mqtt.corridor_messages import RelayedCount
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store

LONGEST_NAME = 60


def counts_folder(state_dir: Path, site_id: str) -> Path:
    """The digest keeps apart ids that differ only in case, or past the length that a folder's name can take."""
    digest = hashlib.sha256(site_id.encode()).hexdigest()[:8]
    return state_dir / "signals" / f"{quote(site_id, safe='')[:LONGEST_NAME]}-{digest}"


class SignalStores:
    """The master's own counts stay in its `own` store, which it does not close."""

    def __init__(self, state_dir: Path, own_site: str, own: Store) -> None:
        self._state_dir, self._own_site, self._own = state_dir, own_site, own
        self._others: dict[str, Store] = {}

    def of(self, site_id: str) -> Store:
        if site_id == self._own_site:
            return self._own
        if site_id not in self._others:
            self._others[site_id] = Store(counts_folder(self._state_dir, site_id))
        return self._others[site_id]

    def add(self, count: RelayedCount, movements: tuple[str, ...]) -> Interval | None:
        """Save it, and return the interval as it leaves it. None for a repeat."""
        store = self.of(count.site)
        old = store.interval(count.start, count.seconds)
        known = {movement: vehicles for movement, vehicles in count.vehicles.items() if movement in movements}
        new = replace(old, whole=old.whole or count.whole, vehicles=old.vehicles | known)
        if new == old:
            return None
        store.add_interval(new)
        store.save()
        return new

    @property
    def problem(self) -> str | None:
        return next((store.problem for store in self._others.values() if store.problem), None)

    def close(self) -> None:
        for store in self._others.values():
            store.close()
