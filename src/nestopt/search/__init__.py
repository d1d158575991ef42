"""The nested-partitions loop, its methods, stopping rules and the final selection."""

from nestopt.search.methods import NPAdaptive, NPRinott
from nestopt.search.stopping import MaxDepth, MaxIterations, MaxTime, MaxVisits

__all__ = ["MaxDepth", "MaxIterations", "MaxTime", "MaxVisits", "NPAdaptive", "NPRinott"]
