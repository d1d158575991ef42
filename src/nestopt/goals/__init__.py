"""What a study asks for: its objectives, its limits, and how a replication measures up to them."""

from nestopt.goals.goal import Goal
from nestopt.goals.limit import Limit
from nestopt.goals.measures import Measure

__all__ = ["Goal", "Limit", "Measure"]
