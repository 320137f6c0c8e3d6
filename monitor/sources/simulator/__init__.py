"""A seeded platform whose true distance is known, as a stream of batches, records or file contents."""

from monitor.sources.simulator.platform import LAYOUTS, PUSHES, Platform
from monitor.sources.simulator.simulator import Simulator

__all__ = ["LAYOUTS", "PUSHES", "Platform", "Simulator"]
