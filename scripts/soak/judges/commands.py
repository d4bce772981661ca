"""Judges what each device carried out against what each origin asked, and was told."""

from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Enum, auto

from attrs import define


class Told(Enum):
    """DNP3 and IEC 104 do not tell `not_sent` from `unknown`, so their refusals are all UNSURE."""

    SUCCESS = auto()
    NOT_SENT = auto()
    UNSURE = auto()

    @classmethod
    def of(cls, status: str) -> "Told":
        return {"success": cls.SUCCESS, "not_sent": cls.NOT_SENT}.get(status, cls.UNSURE)


@define
class Order:
    origin: str
    device: str
    value: int
    told: Told = Told.UNSURE


class Commands:
    """No two commands to a device have the same value."""

    def __init__(self, origins: Iterable[str], devices: Iterable[str]) -> None:
        self.origins = list(origins)
        self.orders: dict[str, list[Order]] = {device: [] for device in devices}
        self._got: dict[str, Counter[float]] = {device: Counter() for device in self.orders}

    def order(self, origin: str, device: str) -> Order:
        orders = self.orders[device]
        orders.append(Order(origin, device, len(orders) + 1))
        return orders[-1]

    def carried_out(self, device: str, value: float) -> None:
        self._got[device][value] += 1

    def complaints(self) -> Iterator[str]:
        for device, orders in self.orders.items():
            got = self._got[device]
            for value in sorted(got.keys() - {order.value for order in orders}):
                yield f"{device} got the command {value}, which nobody gave"
            for order in orders:
                what = f"{device} got {order.origin}'s command {order.value} {got[order.value]} times"
                if got[order.value] > 1:
                    yield what
                elif order.told is (Told.NOT_SENT if got[order.value] else Told.SUCCESS):
                    yield f"{what}, and its result was {order.told.name.lower()}"
            working = {order.origin for order in orders if order.told is Told.SUCCESS}
            # The partner on the Sinaut line does not command itself.
            for origin in sorted(set(self.origins) - working - {device}):
                yield f"no command from {origin} to {device} succeeded"
