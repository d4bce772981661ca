"""The keys of an `easy` driver."""

from datetime import UTC, tzinfo

from attrs import frozen

from scadagw.config import readers
from scadagw.config.readers import boolean, choice, duration, integer
from scadagw.config.settings import Scope, Settings, setting
from scadagw.drivers.easy.wire.frames import ACKS, Dialect
from scadagw.drivers.easy.wire.memory import SIZES, Object

MAX_STATION = 15


@frozen(kw_only=True)
class EasySettings(Settings):
    station: int = setting(integer(1, MAX_STATION), 1, "The relay of cells that name none.")
    scan: float = setting(duration, 1, "How often to read the tags that have no `scan` of their own.")
    program_writes: str = setting(
        choice("never", "direct", "saved"),
        "never",
        "Allow writes to the program, set points included. `saved` sends C2 before each, and C3 after.",
    )
    time_sync_period: float | None = setting(
        readers.or_never(duration), None, "Correct each relay's clock this often."
    )
    timezone: tzinfo = setting(readers.timezone, UTC, "The zone to set the clock in.")
    order_book: bool = setting(boolean, False, "Gather scattered bytes, where that saves requests.")
    order_book_size: int = setting(integer(2, 255), 7, "How many entries the order book holds.")
    display_size: int = setting(integer(0, 65536), 0, "How many bytes of the display may be addressed.")

    ack: int = setting(readers.keyed(ACKS), ACKS["60"], "The relay's acknowledgement, in hex.")
    reply_address: str = setting(
        choice("optional", "always", "never"), "optional", "Whether a reply starts with C0."
    )
    reply_checksum: str = setting(choice("all", "data"), "all", "Whether a reply's checksum includes its 14.")
    checksum_carry: bool = setting(boolean, False, "Checksums add their carry, instead of dropping it.")

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.ack, self.reply_address, self.reply_checksum, self.checksum_carry)

    def size_of(self, place: Object) -> int:
        entries = self.order_book_size + 1
        stated = {Object.DISPLAY: self.display_size, Object.SPECIAL: entries, Object.BOOK: 2 * entries}
        return (SIZES | stated)[place]

    def check(self, scope: Scope) -> None:
        if self.time_sync_period is None:
            scope.refuse_unused(["timezone"], "`time_sync_period`")
