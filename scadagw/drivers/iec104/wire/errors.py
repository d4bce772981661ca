"""The one error that decoding raises."""


class Iec104Error(ValueError):
    """The other end's bytes are not valid."""
