"""The error-state Kalman filter: propagation, update, reset and the backward pass."""
