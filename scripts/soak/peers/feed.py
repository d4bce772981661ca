"""An event in JSON, as MQTT and the webhook carry it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from scripts.soak.judges.events import Events


def take_event(events: Events, centre: str, tag: str, event: Mapping[str, Any]) -> None:
    time = round(datetime.fromisoformat(event["time"]).timestamp() * 1000)
    events.arrived(centre, tag, event["value"], time, event["quality"] == "good")
