"""The counts of a run, and the judges' complaints."""

from collections import Counter
from collections.abc import Iterator, Mapping

from scripts.soak import site
from scripts.soak.judges import exercise, growth, log
from scripts.soak.judges.commands import Told
from scripts.soak.plant import Plant
from scripts.soak.proxy import Fault

Table = Mapping[str, Mapping[str, int]]


def complaints(plant: Plant) -> Iterator[str]:
    yield from plant.events.complaints()
    yield from plant.commands.complaints()
    yield from growth.complaints(plant.readings)
    yield from exercise.complaints(_faults(plant))
    for gateway in (plant.gateway, plant.partner.gateway):
        yield from log.complaints(gateway.name, gateway.log)


def counts(plant: Plant) -> str:
    events = plant.events
    tables: dict[str, Table] = {
        "link": _faults(plant),
        "source": {
            tag: {"raised": stream.raised, "wiped by it": len(events.wiped(tag))}
            for tag, stream in events.streams.items()
        },
        "centre": {c: {"got": events.delivered(c), "again": events.repeats[c]} for c in events.centres},
        "commands to": {},
    }
    told = {device: Counter(o.told for o in orders) for device, orders in plant.commands.orders.items()}
    tables["commands to"] = {d: {each.name.lower(): told[d][each] for each in Told} for d in told}
    if len(plant.readings) >= growth.FEWEST_READINGS:
        levels = {gauge: growth.levels(plant.readings, gauge) for gauge in growth.ALLOWED}
        tables["gauge"] = {
            g: {"early": round(early), "late": round(late)} for g, (early, late) in levels.items()
        }
    return "\n\n".join("\n".join(_lines(title, table)) for title, table in tables.items())


def _faults(plant: Plant) -> Table:
    table = {}
    for name, link in plant.links.items():
        outcomes = ["unchanged", "restarted"] + ["repointed"] * (name not in site.NEVER_REPOINTED)
        table[name] = {
            **{fault.value: link.hits[fault] for fault in Fault},
            "peer restart": plant.peer_on(name).restarts,
            **{outcome: plant.reloads[name][outcome] for outcome in outcomes},
        }
    return table


def _lines(title: str, table: Table) -> Iterator[str]:
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    for name, row in {title: {column: column for column in columns}, **table}.items():
        yield f"{name:<12}" + "".join(
            f"{row.get(column, '-'):>{max(len(column), 7) + 2}}" for column in columns
        )
