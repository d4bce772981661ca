"""Commands down to a site: sent once, only to a site that is online, and with their deadline."""

from collections.abc import Mapping
from typing import NamedTuple

from attrs import evolve
from twisted.internet.defer import Deferred
from zope.interface import implementer

from scadagw.config.mistakes import BadValue
from scadagw.drivers.jsonfeed import encode, wire_value
from scadagw.drivers.mqtt.client import Message
from scadagw.drivers.mqtt.layout import Context, Layout
from scadagw.drivers.mqtt.link import Link, Side, Subscription
from scadagw.drivers.mqtt.taking.site import RemoteSite, State
from scadagw.drivers.mqtt.topics import COMMAND, RESULT, Address, Tree
from scadagw.drivers.routing import CommandRoutes, as_switched
from scadagw.interfaces import ICommandTarget
from scadagw.runtime.clock import LATEST_TIME, iso_time
from scadagw.tags.binding import Binding
from scadagw.tags.command import Cause, Command, CommandKind, NotSent, Result, unknown
from scadagw.tags.commandjson import command_json, read_result
from scadagw.tags.samplejson import parse_object
from scadagw.tags.tag import Tag


class _Pending(NamedTuple):
    site: RemoteSite
    result: Deferred[Result]


@implementer(ICommandTarget)
class Commands(Side):
    def __init__(self, context: Context, layout: Layout, sites: Mapping[Tree, RemoteSite]) -> None:
        self._context = context
        self._layout = layout
        self._sites = sites
        self._routes = CommandRoutes(layout.inbound)
        self._link: Link | None = None
        self._pending: dict[tuple[str, object], _Pending] = {}  # by the result's topic and the id
        commanded = [b for b in layout.inbound if b.carries_commands and context.settings.commands]
        self.subscriptions = {layout.topic(b) + RESULT: Subscription(0, self._answered) for b in commanded}
        for site in sites.values():
            site.on_offline = self._site_went
        context.registry.commands.route(self._routes.tags, self)

    def subscribed(self, link: Link) -> None:
        self._link = link

    def closed(self, link: Link) -> None:
        self._link = None

    def check_command(self, tag: Tag, command: Command) -> None:
        binding = self._routes.route(tag, command)
        _on_the_wire(binding, command)
        self._way_to(binding)

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        binding = self._routes.route(tag, command)
        (link, site), topic = self._way_to(binding), self._layout.topic(binding)
        # By the site's own clock, so that the two need not agree. Since the site runs nothing after
        # that, there is no need to recall a command, which could cost every site the connection.
        times = {"time": self._context.clock.seconds(), "expires": command.deadline}
        fields = {"id": command.id, "origin": f"{self._context.config.site_name} {command.origin}"}
        fields |= {key: iso_time(min(site.time_at(seconds), LATEST_TIME)) for key, seconds in times.items()}
        key = topic + RESULT, command.id

        def forget(_: object) -> None:
            del self._pending[key]

        result: Deferred[Result] = Deferred(forget)
        self._pending[key] = _Pending(site, result)
        link.tell(topic + COMMAND, encode(fields | command_json(_on_the_wire(binding, command))))
        return result

    def _way_to(self, binding: Binding[Address]) -> tuple[Link, RemoteSite]:
        tree = self._layout.source(binding)
        if not self._context.settings.commands or tree is None:
            raise NotSent(Cause.READ_ONLY, f"{self._context.name} does not have `commands = true`")
        if self._link is None or not self._link.is_ready:
            raise NotSent(Cause.OFFLINE, "the broker is not connected")
        site = self._sites[tree]
        if site.state is not State.ONLINE or site.status is None:
            raise NotSent(Cause.OFFLINE, "the site is offline")
        if not site.status.commands:
            raise NotSent(Cause.READ_ONLY, "the site takes no commands over MQTT")
        return self._link, site

    def _answered(self, message: Message) -> None:
        try:
            given = parse_object(message.payload)
            result = read_result(given)
        except BadValue as bad:
            self._context.channel.events.warn(f"ignored a message on {message.topic}: {bad.problem:.200}")
            return
        if pending := self._pending.pop((message.topic, str(given.get("id"))), None):
            pending.result.callback(result)

    def _site_went(self, site: RemoteSite) -> None:
        for key in [key for key, pending in self._pending.items() if pending.site is site]:
            self._pending.pop(key).result.callback(unknown("the site was cut off before it answered"))


def _on_the_wire(binding: Binding[Address], command: Command) -> Command:
    if binding.tag.type.is_switch:
        kind, on, pulse = as_switched(binding, command)
        is_named = kind in (CommandKind.TRIP, CommandKind.CLOSE)
        return evolve(command, kind=kind, value=kind is CommandKind.CLOSE if is_named else on, pulse=pulse)
    value = wire_value(binding, command.value)
    if value is None:
        raise NotSent(Cause.OUT_OF_LIMITS, f"{command.value} does not fit the address {binding.written!r}")
    return evolve(command, value=value)
