"""Scriptable DNP3 master for tests, on top of yadnp3 (pip install yadnp3==3.2.1.4).

    odnp_master.py 127.0.0.1:21000 MASTER_ADDR OUTSTATION_ADDR [--unsol] [--once]

Prints one JSON object per line; "ev" says which kind. It runs the start-up
integrity poll, prints {"ev":"ready"}, then obeys stdin until EOF or "quit".
Every stdin command ends with exactly one "done", "command" or "error" line.

    integrity | events | read GROUP VAR [START STOP]
    crob sbo|direct INDEX OPTYPE [NUL|CLOSE|TRIP [ON_MS [OFF_MS]]]   OPTYPE e.g. LATCH_ON
    ao   sbo|direct INDEX i32|i16|f32|f64 VALUE
    unsol on|off | sleep SECONDS | quit
"""

import argparse
import json
import queue
import re
import sys
import threading
import time

import opendnp3 as dnp

AO_KINDS = {
    "i32": (dnp.AnalogOutputInt32, int),
    "i16": (dnp.AnalogOutputInt16, int),
    "f32": (dnp.AnalogOutputFloat32, float),
    "f64": (dnp.AnalogOutputDouble64, float),
}
_stdout = threading.Lock()


def say(ev, **fields):
    with _stdout:
        print(json.dumps({"ev": ev, **fields}), flush=True)


class Points(dnp.ISOEHandler):
    def __init__(self, count_only):
        super().__init__()
        self.count_only, self.unsolicited = count_only, False
        self.objects = self.fragments = 0
        self.seen = set()

    def BeginFragment(self, info):
        self.unsolicited = info.unsolicited
        self.fragments += 1

    def EndFragment(self, info):
        pass

    def Process(self, header, items):
        group, variation = map(int, re.findall(r"\d+", header.gv.name) or (0, 0))
        self.objects += len(items)
        self.seen.add(f"g{group}v{variation}")
        if self.count_only:
            return
        for item in items:
            meas = item.value
            if isinstance(meas, dnp.OctetString):
                value = bytes(meas.ToBytes()).hex()
            else:
                value = getattr(meas, "value", meas)
                if not isinstance(value, (int, float)):
                    value = getattr(value, "value", None)
            stamp, flags = getattr(meas, "time", None), getattr(meas, "flags", None)
            timed = isinstance(stamp, dnp.DNPTime) and stamp.quality.name != "INVALID"
            say(
                "point",
                group=group,
                variation=variation,
                index=getattr(item, "index", None),
                value=value,
                flags=flags.value if flags is not None and header.flagsValid else None,
                time=stamp.value if timed else None,
                time_quality=stamp.quality.name if timed else None,
                is_event=header.isEventVariation,
                unsolicited=self.unsolicited,
            )


class App(dnp.IMasterApplication):
    def __init__(self):
        super().__init__()
        self.startup, self.user = queue.Queue(), queue.Queue()
        self.iin, self.started = None, 0.0

    def Now(self):
        return dnp.UTCTimestamp(time.time_ns() // 1_000_000)

    def OnReceiveIIN(self, iin):
        self.iin = f"{iin.LSB:02x}{iin.MSB:02x}"

    def OnTaskStart(self, kind, task_id):
        self.started = time.perf_counter()

    def OnTaskComplete(self, info):
        outcome = (info.type.name, info.result.name, time.perf_counter() - self.started)
        if info.type.name == "USER_TASK":
            self.user.put(outcome)
        else:
            say("task", type=outcome[0], result=outcome[1], iin=self.iin)
            self.startup.put(outcome)


class Link(dnp.IChannelListener):
    def OnStateChange(self, state):
        say("channel", state=state.name)


def open_channel(manager, args, listener):
    pause = dnp.TimeDuration.Milliseconds(args.retry)
    common = ("master", dnp.LogLevels(0), dnp.ChannelRetry(pause, pause))
    if args.serial:
        port = dnp.SerialSettings()
        port.deviceName = args.target
        return manager.AddSerial(*common, port, listener)
    host, port = args.target.rsplit(":", 1)
    remote = dnp.IPEndpoint(host, int(port))
    if args.udp:
        return manager.AddUDPChannel(*common, dnp.IPEndpoint(args.bind, args.udp), remote, listener)
    if args.tls:
        return manager.AddTLSClient(*common, [remote], args.bind, dnp.TLSConfig(*args.tls), listener)
    return manager.AddTCPClient(*common, [remote], args.bind, listener)


class Console:
    def __init__(self, master, app, points, patience):
        self.master, self.app, self.points, self.patience = master, app, points, patience

    def task(self, name, start):
        self.points.objects = self.points.fragments = 0
        self.points.seen = set()
        start()
        _, result, seconds = self.app.user.get(timeout=self.patience)
        return {
            "cmd": name,
            "result": result,
            "iin": self.app.iin,
            "seconds": seconds,
            "objects": self.points.objects,
            "fragments": self.points.fragments,
            "variations": sorted(self.points.seen),
        }

    def unsolicited(self, on):
        code = dnp.FunctionCode.ENABLE_UNSOLICITED if on else dnp.FunctionCode.DISABLE_UNSOLICITED
        classes = [dnp.Header.AllObjects(60, v) for v in (2, 3, 4)]
        return self.task("unsol", lambda: self.master.PerformFunction("unsol", code, classes))

    def control(self, mode, index, command):
        send = {"sbo": self.master.SelectAndOperate, "direct": self.master.DirectOperate}[mode]
        answers = queue.Queue()
        self.task("control", lambda: send(command, int(index), answers.put))
        answer = answers.get(timeout=self.patience)
        say(
            "command",
            summary=answer.summary.name,
            points=[
                {"index": p.index, "state": p.state.name, "status": p.status.name} for p in answer.to_list()
            ],
        )

    def run(self, verb, *rest):
        master, points = self.master, self.points
        if verb in ("integrity", "events"):
            classes = dnp.ClassField(verb == "integrity", True, True, True)
            say("done", **self.task(verb, lambda: master.ScanClasses(classes, points)))
        elif verb == "read":
            numbers = [int(word) for word in rest]
            header = (dnp.Header.AllObjects if len(numbers) == 2 else dnp.Header.Range16)(*numbers)
            say("done", **self.task(verb, lambda: master.Scan([header], points)))
        elif verb == "crob":
            mode, index, op, tcc, on_ms, off_ms = rest + ("NUL", "100", "100")[len(rest) - 3 :]
            self.control(
                mode,
                index,
                dnp.ControlRelayOutputBlock(
                    getattr(dnp.OperationType, op.upper()),
                    getattr(dnp.TripCloseCode, tcc.upper()),
                    False,
                    1,
                    int(on_ms),
                    int(off_ms),
                ),
            )
        elif verb == "ao":
            mode, index, kind, value = rest
            wrap, parse = AO_KINDS[kind]
            self.control(mode, index, wrap(parse(value)))
        elif verb == "unsol":
            say("done", **self.unsolicited({"on": True, "off": False}[rest[0]]))
        elif verb == "sleep":
            time.sleep(float(rest[0]))
            say("done", cmd=verb)
        else:
            raise ValueError("unknown command")


def main():
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("target", help="HOST:PORT, or a device path with --serial")
    cli.add_argument("master_addr", type=int)
    cli.add_argument("outstation_addr", type=int)
    cli.add_argument("--unsol", action="store_true", help="leave unsolicited reporting enabled")
    cli.add_argument("--once", action="store_true", help="exit after the start-up poll")
    cli.add_argument("--count-only", action="store_true", help="no point lines (benchmarks)")
    cli.add_argument("--time-sync", choices=["LAN", "NonLAN"])
    cli.add_argument("--timeout", type=float, default=5, help="response timeout, seconds")
    cli.add_argument("--patience", type=float, default=30, help="longest wait for a whole task")
    cli.add_argument("--retry", type=int, default=1000, help="between attempts to connect, ms")
    cli.add_argument("--bind", default="127.0.0.1")
    cli.add_argument("--serial", action="store_true")
    cli.add_argument("--udp", type=int, metavar="LOCAL_PORT")
    cli.add_argument("--tls", nargs=3, metavar=("PEER_CERT", "CERT", "KEY"))
    args = cli.parse_args()

    config = dnp.MasterStackConfig()
    config.link.LocalAddr, config.link.RemoteAddr = args.master_addr, args.outstation_addr
    config.master.responseTimeout = dnp.TimeDuration.Milliseconds(int(args.timeout * 1000))
    if args.time_sync:
        config.master.timeSyncMode = getattr(dnp.TimeSyncMode, args.time_sync)
    # The library's thread calls into these three, so they must outlive Shutdown().
    points, app, link = Points(args.count_only), App(), Link()
    manager = dnp.DNP3Manager(1)
    try:
        channel = open_channel(manager, args, link)
        master = channel.AddMaster("master", points, app, config)
        console = Console(master, app, points, args.patience)
        master.Enable()
        # The binding has no unsolClassMask, so start-up always ends by enabling classes 1-3.
        give_up, polled = time.monotonic() + args.patience, False
        try:
            while True:
                kind, result, _ = app.startup.get(timeout=max(0, give_up - time.monotonic()))
                polled |= (kind, result) == ("STARTUP_INTEGRITY_POLL", "SUCCESS")
                if polled and kind == "ENABLE_UNSOLICITED":
                    break
        except queue.Empty:
            say("error", error="start-up did not finish")
            return 1
        if not args.unsol:
            console.unsolicited(False)
        say("ready")
        for line in () if args.once else sys.stdin:
            words = line.split()
            if words == ["quit"]:
                break
            try:
                if words:
                    console.run(*words)
            except (ValueError, KeyError, IndexError, TypeError, AttributeError, queue.Empty) as exc:
                say("error", line=line.strip(), error=repr(exc))
        return 0
    finally:
        manager.Shutdown()


if __name__ == "__main__":
    sys.exit(main())
