"""An IMU's noise figures from a recording at rest, for `ins allan`. Internal."""
