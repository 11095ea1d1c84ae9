"""Hard and soft iron of a magnetometer, from a recording in which it turns."""
