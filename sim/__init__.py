"""Random inputs, two engines, replication and confidence bands."""

from .batches import EngineMismatchError
from .cluster import ClusterError, cluster
from .log import event_log
from .simulation import cross_check, simulate

__all__ = ["ClusterError", "EngineMismatchError", "cluster", "cross_check", "event_log", "simulate"]
