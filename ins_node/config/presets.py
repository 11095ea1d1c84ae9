"""What each grade of IMU sets, besides its noise figures."""

# Long enough for the noise to average down to the bias: of levelling, or of finding north.
ALIGNMENT_DURATION_S = {"consumer": 3.0, "industrial": 5.0, "tactical": 180.0, "navigation": 300.0}
LONGEST_ALIGNMENT_S = 3600.0  # where a sigma is asked for: by then the bias wanders
# With the IMU alone, and once it has had help: then an outage is worth riding out.
POSITION_LIMITS_M = {
    "consumer": (3.0, 200.0),
    "industrial": (10.0, 500.0),
    "tactical": (500.0, 5e3),
    "navigation": (2e4, 2e4),
}
