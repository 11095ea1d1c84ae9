"""Errors whose message is meant for the user."""


class InsError(ValueError):
    """Bad input or configuration. The message names the cause and, where there is one, the cure."""
