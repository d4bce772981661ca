"""Every target, by name. Their seeds are mostly the examples in the tests."""

from scripts.fuzz.targets import addresses, bodies, dnp3, files, iec104, s7, streams, traces

TARGETS = {
    name: target
    for module in (dnp3, iec104, s7, streams, traces, addresses, bodies, files)
    for name, target in module.TARGETS.items()
}
