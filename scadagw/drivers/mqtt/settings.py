"""The keys of an mqtt driver."""

from attrs import frozen

from scadagw.config import readers
from scadagw.config.readers import Secret
from scadagw.config.settings import Scope, setting
from scadagw.drivers.jsonfeed import FeedSettings
from scadagw.drivers.mqtt.topics import Template, template

MAX_KEEP_ALIVE = 3600
MAX_CREDENTIAL = 65535

_short_text = readers.matching("text of up to 1000 characters", ".{1,1000}")


@frozen(kw_only=True, slots=False)
class MqttSettings(FeedSettings):
    topic: Template = setting(
        template, Template("scadagw/{site}/{tag}"), "The topic of a `*` cell. Without `{tag}` it is a prefix."
    )
    version: str = setting(readers.choice("3.1.1", "5"), "5", "The version of MQTT.")
    client_id: str | None = setting(
        _short_text, None, "No other client of the broker may have it. Unset: scadagw-SITE-DRIVER."
    )
    username: str | None = setting(_short_text, None, "The name to log in with.")
    password: Secret | None = setting(readers.secret, None, "Its password.")
    keep_alive: float = setting(
        readers.duration_up_to(MAX_KEEP_ALIVE), 15, "The time between pings, and between heartbeats."
    )
    retain: bool = setting(readers.boolean, True, "Have the broker keep the last value and status.")
    max_in_flight: int = setting(
        readers.integer(1, 1000), 100, "The most messages that await a PUBACK. The broker may set fewer."
    )
    commands: bool = setting(
        readers.boolean, False, "Take commands for the tags that it publishes, and send those of `dir=in`."
    )
    command_max_age: float = setting(
        readers.duration_up_to(3600), 10, "A command whose `time` is further than this from ours is not run."
    )

    def check(self, scope: Scope) -> None:
        if self.username is None:
            scope.refuse_unused(["password"], "`username`")
        if not self.commands:
            scope.refuse_unused(["command_max_age"], "`commands = true`")
        if self.keep_alive % 1:
            scope.error("keep_alive", "MQTT counts it in whole seconds", 'write one such as "15s"')
        if self.password and len(self.password.value.encode()) > MAX_CREDENTIAL:
            scope.error("password", "the password is too long", f"use at most {MAX_CREDENTIAL} bytes")
