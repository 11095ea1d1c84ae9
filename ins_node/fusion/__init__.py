"""One hypothesis: how it tests, fuses or rejects each measurement, and when it resets."""
