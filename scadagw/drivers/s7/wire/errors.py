"""The one error that decoding raises."""


class S7Error(ValueError):
    """The other end's bytes are not valid."""
