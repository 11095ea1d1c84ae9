"""One file per aid, and the registry. Internal.

An aid measures and decides nothing. It imports no numpy, since `ins --help` reads its flags.
"""
