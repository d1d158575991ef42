"""Simulators in other processes, in any language, over ZeroMQ."""

from nestopt.bridge.keys import make_keys
from nestopt.bridge.pool import SimulatorPool
from nestopt.bridge.worker import serve

__all__ = ["SimulatorPool", "make_keys", "serve"]
