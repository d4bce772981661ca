"""Runs a simulator in the foreground, as the flags of `scadagw simulate` describe it."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from twisted.python.failure import Failure

from scadagw.channel.address import Peer
from scadagw.channel.settings import ChannelSettings
from scadagw.config.mistakes import BadValue
from scadagw.drivers.tracing import counted
from scadagw.runtime.clock import iso_time, make_monotonic, wall_time
from scadagw.runtime.throttle import printable
from scadagw.simulation.device import Desk
from scadagw.simulation.nullmodem import null_modem
from scadagw.simulation.placement import advice, listening_line, serial_line
from scadagw.simulation.simulator import Simulator
from scadagw.site.loader import load_site

_SAMPLE_FLAGS = ("network", "dialect", "station")
_SERIAL_FLAGS = ("baud", "parity")


def run_simulator(options: Namespace, reactor: Any) -> None:
    """Returns after SIGINT or SIGTERM. Raises BadValue, or SiteError for the user's site."""
    _check_flags(options)
    make_monotonic(reactor)
    with ExitStack() as stack:
        desk = Desk(reactor, Path(stack.enter_context(TemporaryDirectory(prefix="scadagw-simulate-"))))
        if options.site:
            simulator = Simulator.of_site(options.protocol, load_site(options.site), options.driver, desk)
        else:
            simulator = Simulator.of_sample(options.protocol, _given(options, _SAMPLE_FLAGS), desk)

        config, far_end = simulator.device.config, None
        if (options.pty or options.serial) and not simulator.device.can_use_serial:
            raise BadValue(f"there is no serial line for {simulator.device.describe()}", "use --listen")
        if options.pty:
            near_end, far_end = stack.enter_context(null_modem(reactor))
            line = ChannelSettings(serial=near_end)
        elif options.serial:
            line = serial_line(config, options.serial, _given(options, _SERIAL_FLAGS))
        else:
            line = listening_line(simulator.site, config, options.listen)

        def start() -> None:
            address = simulator.start(line, lambda command: _say(f"{iso_time(wall_time())} {command}"))
            _introduce(simulator, Peer(far_end) if far_end else address, options)

        reactor.addSystemEventTrigger("before", "shutdown", simulator.stop)
        _run(reactor, start)


def _run(reactor: Any, start: Callable[[], None]) -> None:
    """What `start` raises is raised here, once the reactor has shut down."""
    failures: list[Failure] = []

    def begin() -> None:
        try:
            start()
        except Exception:
            failures.append(Failure())
            reactor.stop()

    reactor.callWhenRunning(begin)
    reactor.run()
    for failure in failures:
        failure.raiseException()


def _given(options: Namespace, flags: tuple[str, ...]) -> dict[str, object]:
    return {flag: getattr(options, flag) for flag in flags if getattr(options, flag) is not None}


def _check_flags(options: Namespace) -> None:
    needs = [
        (("driver",), options.site, "it needs --site"),
        (_SAMPLE_FLAGS, not options.site, "the site file says that"),
        (("network",), options.protocol == "s7", "it is for s7"),
        (("dialect",), options.protocol == "iec104", "it is for iec104"),
        (_SERIAL_FLAGS, options.serial, "it needs --serial"),
    ]
    for flags, is_met, why in needs:
        if not is_met and (given := _given(options, flags)):
            raise BadValue(f"--{next(iter(given))} has no effect here", f"remove it: {why}")


def _introduce(simulator: Simulator, address: Peer, options: Namespace) -> None:
    device = simulator.device
    cells: dict[str, list[str]] = {}
    for binding in device.bindings:
        cells.setdefault(binding.tag.name, []).append(binding.written)
    _say(f"Simulating {device.describe()}, at {address}")
    if not options.site:
        width = max(map(len, cells))
        for name, addresses in cells.items():
            _say(f"  {name:{width}}  {' | '.join(addresses)}")
    else:
        _say(f"It offers the {counted(len(cells), 'tag')} of the driver {device.config.name}.")
        # Which port is at the other end of a real cable is not ours to know.
        if not options.serial and (change := advice(device, address)):
            _say(change)
    _say("The simulator is ready. Stop it with Ctrl-C.")


def _say(line: str) -> None:
    print(printable(line), flush=True)
