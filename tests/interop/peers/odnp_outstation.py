"""Scriptable DNP3 outstation for tests, on top of yadnp3 (pip install yadnp3==3.2.1.4).

    odnp_outstation.py 127.0.0.1:21000 MASTER_ADDR OUTSTATION_ADDR [-n POINTS] [--unsol]

Prints JSON lines: "ready", then "select"/"operate"/"time" for what the master
asks. Every stdin command ends with one "done" or "error" line; EOF stops it.

    set bi|dbi|ai|counter|bo|ao INDEX VALUE [FLAGS [TIME_MS]]
    burst bi|ai COUNT        COUNT forced events spread over the points
    analogs INDEX,VALUE,TIME_MS ...    change these, in one update
    status NAME              how to answer controls from now on, e.g. LOCAL
    restart | quit           restart raises IIN1.7

The binding cannot set a point's class, deadband or default variation: all are
class 1, and the master must name a variation to get floats or timestamps.
"""

import argparse
import json
import sys
import threading
import time

import opendnp3 as dnp

KINDS = {
    "bi": (dnp.Binary, lambda s: bool(int(s))),
    "bo": (dnp.BinaryOutputStatus, lambda s: bool(int(s))),
    "dbi": (dnp.DoubleBitBinary, lambda s: dnp.DoubleBit(int(s))),
    "counter": (dnp.Counter, int),
    "ai": (dnp.Analog, float),
    "ao": (dnp.AnalogOutputStatus, float),
}
_stdout = threading.Lock()


def say(ev, **fields):
    with _stdout:
        print(json.dumps({"ev": ev, **fields}), flush=True)


def measurement(kind, value, flags=1, ms=None):
    wrap, parse = KINDS[kind]
    value = parse(value)
    meas = wrap(value)
    if kind in ("bi", "bo"):  # the state lives in the flag octet too
        flags = flags & 0x7F | value << 7
    elif kind == "dbi":
        flags = flags & 0x3F | int(value) << 6
    meas.flags = dnp.Flags(flags)
    meas.time = dnp.DNPTime(
        time.time_ns() // 1_000_000 if ms is None else ms, dnp.TimestampQuality.SYNCHRONIZED
    )
    return meas


class Controls(dnp.ICommandHandler):
    def __init__(self, points):
        super().__init__()
        self.points, self.status = points, dnp.CommandStatus.SUCCESS

    def Begin(self):
        pass

    def End(self):
        pass

    def report(self, ev, command, index, **extra):
        status = self.status if index < self.points else dnp.CommandStatus.NOT_SUPPORTED
        if isinstance(command, dnp.ControlRelayOutputBlock):
            extra.update(
                op=command.opType.name,
                tcc=command.tcc.name,
                count=command.count,
                on_ms=command.onTimeMS,
                off_ms=command.offTimeMS,
            )
        else:
            extra.update(value=command.value)
        say(ev, type=type(command).__name__, index=index, status=status.name, **extra)
        return status

    def Select(self, command, index):
        return self.report("select", command, index)

    def Operate(self, command, index, database, how):
        return self.report("operate", command, index, mode=how.name)


class App(dnp.IOutstationApplication):
    def __init__(self, need_time):
        super().__init__()
        self.need_time = need_time

    def GetApplicationIIN(self):
        iin = dnp.ApplicationIIN()
        iin.needTime = self.need_time
        return iin

    def SupportsAssignClass(self):
        return True

    def SupportsWriteAbsoluteTime(self):
        return True

    def WriteAbsoluteTime(self, stamp):
        self.need_time = False
        say("time", ms=stamp.msSinceEpoch)
        return True


class Link(dnp.IChannelListener):
    def OnStateChange(self, state):
        say("channel", state=state.name)


def open_channel(manager, args, listener):
    name, quiet, retry = "outstation", dnp.LogLevels(0), dnp.ChannelRetry.Default()
    if args.serial:
        port = dnp.SerialSettings()
        port.deviceName = args.listen
        return manager.AddSerial(name, quiet, retry, port, listener)
    host, port = args.listen.rsplit(":", 1)
    local, accept = dnp.IPEndpoint(host, int(port)), dnp.ServerAcceptMode.CloseExisting
    if args.udp:
        return manager.AddUDPChannel(name, quiet, retry, local, dnp.IPEndpoint(host, args.udp), listener)
    if args.tls:
        return manager.AddTLSServer(name, quiet, accept, local, dnp.TLSConfig(*args.tls), listener)
    return manager.AddTCPServer(name, quiet, accept, local, listener)


def obey(outstation, controls, args, verb, *rest):
    changes = dnp.UpdateBuilder()
    if verb == "set":
        kind, index, value, *more = rest
        changes.Update(measurement(kind, value, *(int(word, 0) for word in more)), int(index))
    elif verb == "burst":
        for n in range(int(rest[1])):
            value = n // args.points % 2 if rest[0] == "bi" else n
            changes.Update(measurement(rest[0], value), n % args.points, dnp.EventMode.Force)
    elif verb == "analogs":
        for word in rest:
            index, value, ms = word.split(",")
            changes.Update(measurement("ai", value, ms=int(ms)), int(index))
    elif verb == "status":
        controls.status = getattr(dnp.CommandStatus, rest[0].upper())
    elif verb == "restart":
        outstation.SetRestartIIN()
    else:
        raise ValueError("unknown command")
    outstation.Apply(changes.Build())
    outstation.Enable()  # blocks on the library's thread, so the updates are in once it returns


def main():
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("listen", help="HOST:PORT, or a device path with --serial")
    cli.add_argument("master_addr", type=int)
    cli.add_argument("outstation_addr", type=int)
    cli.add_argument("-n", "--points", type=int, default=10, help="points of each type")
    cli.add_argument("--only", choices=["ai", "bi"], help="no other point types")
    cli.add_argument("--events", type=int, default=1000, help="buffer size per type, at most 65535")
    cli.add_argument("--unsol", action="store_true")
    cli.add_argument("--need-time", action="store_true")
    cli.add_argument("--fragment", type=int, default=2048)
    cli.add_argument("--timeout", type=float, default=5, help="select and confirm timeouts, seconds")
    cli.add_argument("--serial", action="store_true")
    cli.add_argument("--udp", type=int, metavar="MASTER_PORT")
    cli.add_argument("--tls", nargs=3, metavar=("PEER_CERT", "CERT", "KEY"))
    args = cli.parse_args()

    kinds = [args.only] if args.only else list(KINDS)
    database = dnp.DatabaseConfig(args.points)
    tables = {
        "bi": "binary_input",
        "dbi": "double_binary",
        "ai": "analog_input",
        "counter": "counter",
        "bo": "binary_output_status",
        "ao": "analog_output_status",
    }
    unwanted = ["time_and_interval", "octet_string"] + [t for k, t in tables.items() if k not in kinds]
    for table in unwanted + (["frozen_counter"] if args.only else []):
        setattr(database, table, {})  # reading these maps fails in the binding; emptying them works
    config = dnp.OutstationStackConfig(database)
    config.link.LocalAddr, config.link.RemoteAddr = args.outstation_addr, args.master_addr
    config.outstation.eventBufferConfig = (
        dnp.EventBufferConfig(**{{"ai": "maxAnalogEvents", "bi": "maxBinaryEvents"}[args.only]: args.events})
        if args.only
        else dnp.EventBufferConfig.AllTypes(args.events)
    )
    params = config.outstation.params
    params.allowUnsolicited, params.maxTxFragSize = args.unsol, args.fragment
    wait = dnp.TimeDuration.Milliseconds(int(args.timeout * 1000))
    params.selectTimeout = params.solConfirmTimeout = params.unsolConfirmTimeout = wait

    # The library's thread calls into these three, so they must outlive Shutdown().
    controls, app, link = Controls(args.points), App(args.need_time), Link()
    manager = dnp.DNP3Manager(1)
    try:
        channel = open_channel(manager, args, link)
        outstation = channel.AddOutstation("outstation", controls, app, config)
        initial = dnp.UpdateBuilder()
        for kind in kinds:
            for index in range(args.points):
                initial.Update(measurement(kind, int(kind == "dbi")), index, dnp.EventMode.Suppress)
        outstation.Apply(initial.Build())
        del initial
        outstation.Enable()
        say("ready")
        for line in sys.stdin:
            words = line.split()
            if words == ["quit"]:
                break
            try:
                if words:
                    obey(outstation, controls, args, *words)
                    say("done", cmd=words[0])
            except (ValueError, KeyError, IndexError, TypeError, AttributeError) as exc:
                say("error", line=line.strip(), error=repr(exc))
    finally:
        manager.Shutdown()


if __name__ == "__main__":
    main()
