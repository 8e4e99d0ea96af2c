from __future__ import annotations

import logging
import math
import threading

from ._clock import now
from ._settings import Endpoint, Settings

# Sightings older than this are dropped. A client that looks for its cluster tries each endpoint more often.
_SIGHTING = 10.0


class ClusterGuard:
    """Keeps a client to the cluster that it first reached, since two clusters grant the same lock to two holders.

    Unless it is pinned, it follows a restore: when most endpoints answer for another cluster, and its own has been
    silent for a TTL.
    """

    def __init__(self, settings: Settings) -> None:
        self.id = settings.cluster_id
        self._settings = settings
        self._mutex = threading.RLock()
        self._heard_at = self._first_sighting = self._last_sighting = -math.inf
        self._others: dict[Endpoint, str] = {}

    def accepts(self, endpoint: Endpoint, cluster_id: str) -> bool:
        """A node of this cluster has answered. Says whether its answer may be used."""
        with self._mutex:
            own = self.id = self.id or cluster_id
            if cluster_id != own and (self._settings.cluster_id or not self._is_time_to_move(endpoint, cluster_id)):
                return False
            self.id = cluster_id
            self._heard_at = now()
            self._others.clear()
        if cluster_id != own:
            logging.getLogger("cleat").warning(
                "Cleat's cluster %s no longer answers, and most endpoints now lead to cluster %s. This client has lost "
                "its locks, and goes on with that one. To forbid that, pin it with cluster_id or CLEAT_CLUSTER_ID.",
                own,
                cluster_id,
            )
        return cluster_id == own

    def _is_time_to_move(self, endpoint: Endpoint, cluster_id: str) -> bool:
        if now() - self._last_sighting > _SIGHTING:
            self._others.clear()
        self._last_sighting = now()
        if not self._others:
            self._first_sighting = self._last_sighting
        self._others[endpoint] = cluster_id
        count = len(self._settings.endpoints)
        # Silence proves nothing while the cluster is not being asked. So unless every endpoint has answered for
        # another cluster, it is counted only from the first such answer.
        silent_since = self._heard_at if len(self._others) == count else self._first_sighting
        return list(self._others.values()).count(cluster_id) > count / 2 and now() - silent_since >= self._settings.ttl
