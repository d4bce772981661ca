"""The S7 client beside pys7, on one PLC."""

from collections.abc import Callable, Sequence

from attrs import frozen

from scripts.bench.checks import expect_same
from scripts.bench.contest import Side, cpu_ratio, turns
from scripts.bench.figures import Figure, at_most
from scripts.bench.gateway import Gateway, driver
from scripts.bench.plc import Plc, lay_out
from scripts.bench.rig import PEERS, Rig, port_of
from scripts.bench.wire.s7 import Turnstile


@frozen
class _Scanner(Side):
    turnstile: Turnstile
    values: Callable[[], Sequence[object]]


def scan(rig: Rig) -> list[Figure]:
    """An S7 scan of 10,000 mixed tags at PDU 480, 1% changed, beside pys7."""
    plc = Plc(rig, lay_out(rig.size(10_000)))
    sides = [_scadagw(rig, plc), _pys7(rig, plc)]
    for side in sides:
        side.turnstile.pass_scan()
    for number in range(rig.repeats(21)):
        plc.change(len(plc.tags) // 100)
        for side in turns(sides, number):
            with side.meter.work("scan"):
                side.turnstile.pass_scan()
            expect_same(f"{side.name}'s values", side.values(), plc.values)
    return [cpu_ratio("CPU of a scan", sides, ["scan"], at_most(0.15))]


def _scadagw(rig: Rig, plc: Plc) -> _Scanner:
    def values() -> list[object]:
        gateway.expect_journal()
        shown = {tag["name"]: tag for tag in gateway.get("tags")["tags"]}
        return [
            tag["value"] if tag["quality"] == "good" else tag for tag in (shown[t.name] for t in plc.tags)
        ]

    listener = rig.listen()
    table = driver("plc", "s7", "connect", port_of(listener), 'scan = "1ms"\ntimeout = "10min"')
    gateway = Gateway.run(rig, table, ["tag,type,plc", *(tag.row(tag.s7_cell) for tag in plc.tags)])
    return _Scanner("scadagw", gateway.meter, Turnstile(rig.accept(listener), rig.connect(plc.port)), values)


def _pys7(rig: Rig, plc: Plc) -> _Scanner:
    listener, addresses = rig.listen(), rig.folder() / "addresses"
    addresses.write_text("\n".join(tag.spelt(tag.kind.pys7_address) for tag in plc.tags))
    peer, meter = rig.peer(PEERS / "pys7_client.py", "pyS7", port_of(listener), addresses)
    turnstile = Turnstile(rig.accept(listener), rig.connect(plc.port))
    return _Scanner("pys7", meter, turnstile, lambda: peer.ask("values")[-1]["values"])
