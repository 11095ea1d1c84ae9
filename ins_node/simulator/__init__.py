"""A simulated IMU and its aids, with exact truth."""

from ins_node.simulator.run import Simulation, Simulator, simulate
from ins_node.simulator.sensor_errors import corrupt
from ins_node.simulator.truth import Truth

__all__ = ["Simulation", "Simulator", "Truth", "corrupt", "simulate"]
