"""`ins export`: the track of a replay, for any frame, at any times, in other programs' forms."""
