"""Seeded bad input, for the tests that a parser raises only its own error."""

import random


def mangled(samples, count=3000, seed=1):
    """Random bytes, and the samples with bytes changed, cut out, put in or joined."""
    rng = random.Random(seed)
    for _ in range(count):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(data) + 1)
            other = rng.choice(samples)
            insert = rng.choice(
                [b"", rng.randbytes(1), rng.randbytes(rng.randrange(9)), other[rng.randrange(len(other)) :]]
            )
            data[at : at + rng.choice([0, 1, 1, 1, 3, 50])] = insert
        yield bytes(data)


def mangled_text(samples, count=3000, seed=1):
    for data in mangled([sample.encode() for sample in samples], count, seed):
        yield data.decode("utf-8", "ignore")


def chunks(data, seed=1):
    rng = random.Random(seed)
    while data:
        size = rng.choice([1, 1, 2, 7, 40, 500])
        yield data[:size]
        data = data[size:]


def outcomes(parse, inputs, error):
    """How many inputs were accepted, and how many refused with `error`. Anything else escapes."""
    accepted = refused = 0
    for data in inputs:
        try:
            parse(data)
            accepted += 1
        except error:
            refused += 1
    return accepted, refused
