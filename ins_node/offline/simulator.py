"""Simulated IMU, GNSS and wheel data with exact truth. Public: the names in `__all__`."""

from ins_node.simulator import Simulation, Simulator, Truth, corrupt, simulate

__all__ = ["Simulation", "Simulator", "Truth", "corrupt", "simulate"]
