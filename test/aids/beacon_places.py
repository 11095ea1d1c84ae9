"""Apart from beacons.py, since importing its kernels would have everything compiled again."""

PLACES = (
    (400.0, 0.0, -90.0),
    (-300.0, 200.0, -10.0),
    (0.0, 500.0, -200.0),
    (100.0, -400.0, 50.0),
    (50.0, 50.0, -300.0),
)
NAMES = [f"range_{letter}" for letter in "abcde"]
