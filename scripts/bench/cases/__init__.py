"""The cases, in the order in which they run. Each one's docstring is its line in `--help`."""

from collections.abc import Callable

from scripts.bench.cases.dnp3 import drain, integrity
from scripts.bench.cases.idle import idle
from scripts.bench.cases.iec104 import burst, interrogation
from scripts.bench.cases.latency import latency
from scripts.bench.cases.load import load
from scripts.bench.cases.plant import devices, plant, scale
from scripts.bench.cases.s7 import scan
from scripts.bench.figures import Figure
from scripts.bench.rig import Rig

CASES: dict[str, Callable[[Rig], list[Figure]]] = {
    case.__name__: case
    for case in (integrity, drain, interrogation, burst, scan, plant, devices, latency, idle, scale, load)
}
