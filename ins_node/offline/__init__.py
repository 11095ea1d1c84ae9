"""The released import path of the simulator."""
