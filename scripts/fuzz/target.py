"""A parser to fuzz."""

from collections.abc import Callable, Iterable, Iterator

from attrs import frozen


@frozen
class Target:
    """`seeds` gives valid examples. Anything that `parse` raises, other than `errors`, is a finding."""

    parse: Callable[[bytes], object]
    seeds: Callable[[], Iterable[bytes]]
    errors: tuple[type[Exception], ...] = ()

    def accepts(self, data: bytes) -> bool:
        try:
            self.parse(data)
        except self.errors:
            return False
        return True


def pieces(data: bytes) -> Iterator[bytes]:
    """As reads might bring it. The size follows from the length, so that seeds stay plain examples."""
    size = (1, 2, 7, 40, 4096)[len(data) % 5]
    return (data[at : at + size] for at in range(0, len(data), size))


def as_text(data: bytes) -> str:
    """As our files' text is, with no surrogates."""
    return data.decode("utf-8", "ignore")


def from_texts(texts: Iterable[str]) -> Callable[[], list[bytes]]:
    seeds = [text.encode() for text in texts]
    return lambda: seeds
