"""One file per aid, and the registry. Internal, but for `api`.

An aid measures and decides nothing. It imports no numpy, since `ins --help` reads its flags.
"""
