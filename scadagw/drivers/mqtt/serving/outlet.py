"""What the drivers that share a queue have in common."""

from secrets import token_hex

from scadagw.drivers.jsonfeed import Feed, queue_name
from scadagw.drivers.mqtt.layout import Context
from scadagw.drivers.mqtt.serving.ledger import Ledger


class Outlet:
    """Within one `series`, ids reach the broker in order, so a receiver need keep only each topic's last."""

    def __init__(self, context: Context) -> None:
        queue = queue_name(context.config)
        self.feed = Feed(context)
        self.ledger = Ledger(context.journal, queue)
        self.is_refused = False  # the oldest event has been refused by a broker
        self._journal = context.journal
        self._note = f"mqtt-series:{queue}"
        if self._journal.noted(self._note) is None:
            self.start_series()

    @property
    def series(self) -> str:
        return str(self._journal.noted(self._note))

    def start_series(self) -> None:
        self._journal.note(self._note, token_hex(4))
