"""What Prometheus scrapes. There is no series for each tag."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from twisted.internet.interfaces import IReactorTime

from scadagw.runtime.clock import Timer
from scadagw.site.gateway import Gateway
from scadagw.tags.command import Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
LAG_PERIOD = 0.5

_Read = Callable[[Mapping[str, Any]], float]

_OF_DRIVERS: dict[str, tuple[str, _Read]] = {
    "link_connected": ("The channel has a connection.", lambda d: d["state"] == "connected"),
    "link_communicating": ("Valid messages are arriving.", lambda d: d["communicating"]),
    "link_sent_bytes_total": ("Bytes sent.", lambda d: d["statistics"]["bytes_sent"]),
    "link_received_bytes_total": ("Bytes received.", lambda d: d["statistics"]["bytes_received"]),
    "link_connections_total": ("Connections made.", lambda d: d["statistics"]["connections"]),
    "link_refusals_total": ("Peers refused.", lambda d: d["statistics"]["refusals"]),
    "link_errors_total": ("Failed attempts, lost links and silences.", lambda d: d["statistics"]["errors"]),
}
_OF_QUEUES: dict[str, tuple[str, _Read]] = {
    "queue_backlog_events": ("Events that wait for confirmation.", lambda q: q["backlog"]),
    "queue_overflow": ("Events were dropped, and the consumer has yet to learn it.", lambda q: q["overflow"]),
    "queue_dropped_events_total": ("Events ever dropped.", lambda q: q["dropped"]),
}


def _family(name: str, meaning: str, labels: list[str], samples: Iterable[tuple[list[str], float]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"scadagw_{name}", meaning, labels=labels)
    for values, number in samples:
        family.add_metric(values, float(number))
    return family


class Metrics(Collector):
    def __init__(self, gateway: Gateway, clock: IReactorTime) -> None:
        self._gateway = gateway
        self._clock = clock
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._lag = Histogram(
            "scadagw_reactor_lag_seconds",
            "How late a timer fires.",
            buckets=(0.005, 0.02, 0.1, 0.5, 2, 10),
            registry=self._registry,
        )
        self._due = 0.0
        self._timer = Timer(clock, self._measure_lag)

    def start(self) -> None:
        self._due = self._clock.seconds() + LAG_PERIOD
        self._timer.start(LAG_PERIOD)

    def stop(self) -> None:
        self._timer.cancel()

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        gateway = self._gateway
        described = gateway.describe()
        for name, (meaning, read) in _OF_DRIVERS.items():
            samples = (([d["name"], d["type"]], read(d)) for d in described["drivers"])
            yield _family(name, meaning, ["driver", "type"], samples)
        for name, (meaning, read) in _OF_QUEUES.items():
            queues = described["journal"]["queues"].items()
            yield _family(name, meaning, ["queue"], (([queue], read(q)) for queue, q in queues))
        scans = {name: scans for name, running in gateway.drivers.items() if (scans := running.context.scans)}
        durations = (([name], max(scan.last_duration for scan in each)) for name, each in scans.items())
        yield _family("scan_seconds", "The longest of its scans' last durations.", ["driver"], durations)
        overruns = (([name], sum(scan.overruns for scan in each)) for name, each in scans.items())
        yield _family("scan_overruns_total", "Scans that outlasted their period.", ["driver"], overruns)
        results = (([status.value], gateway.registry.commands.results[status]) for status in Status)
        yield _family("commands_total", "Commands, by their result.", ["status"], results)
        yield _family("journal_alarm", "The disk is failing.", [], [([], not gateway.journal.is_durable)])
        yield _family("hot", "It is not the standby of a pair.", [], [([], described["role"] == "hot")])
        if gateway.pair:
            yield _family("pair_alarm", "The two journals differ.", [], [([], bool(gateway.pair.alarm))])

    def _measure_lag(self) -> None:
        self._lag.observe(max(0, self._clock.seconds() - self._due))
        self.start()
