"""Simulated IMU, GNSS and wheel data with exact truth. Public: the names in `__all__`."""

from ins_node.offline.simulator.run import Simulation, Simulator, simulate
from ins_node.offline.simulator.sensor_errors import corrupt
from ins_node.offline.simulator.truth import Truth

__all__ = ["Simulation", "Simulator", "Truth", "corrupt", "simulate"]
