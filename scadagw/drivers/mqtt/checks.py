"""Mistakes in an mqtt driver that no single cell or key shows."""

from scadagw.drivers.mqtt.layout import Config, Layout
from scadagw.drivers.mqtt.topics import Address
from scadagw.drivers.routing import check_inversion
from scadagw.tags.binding import Binding

PORT, TLS_PORT = 1883, 8883


def check_driver(config: Config) -> None:
    _check_channel(config)
    layout = Layout(config)
    if layout.inbound and not layout.outbound:
        config.scope.refuse_unused(["retain", "max_events", "command_max_age"], "a cell without dir=in")
    for binding in config.bindings:
        _check_cell(config, binding)
    claims: dict[tuple[str, str], Binding[Address]] = {}
    for binding in layout.outbound:
        for role in ["values"] * binding.carries_values + ["commands"] * binding.carries_commands:
            first = claims.setdefault((layout.topic(binding), role), binding)
            if first is not binding:
                problem = f"{layout.topic(binding)!r} already serves {first.tag.name}, at {first.place}"
                config.error(binding, problem, "give each its own topic")
    published = {topic for topic, _ in claims}
    for binding in layout.inbound:
        if layout.topic(binding) in published:
            config.error(binding, f"this driver itself publishes {layout.topic(binding)!r}", "use another")
        elif binding.carries_commands and config.settings.commands and layout.source(binding) is None:
            mend = "name the gateway that publishes it with site=NAME, or make the tag read-only"
            config.error(binding, f"commands to {binding.tag.name} have no site to go to", mend)


def _check_cell(config: Config, binding: Binding[Address]) -> None:
    config.refuse_option(binding, "station", "a topic says where a value is from")
    config.refuse_option(binding, "scan", "values are published as they change")
    check_inversion(config, binding)
    if binding.address.site and not binding.is_inbound:
        config.error(binding, "`site` names the gateway that a value comes from", "remove it, or add dir=in")
    elif binding.address.site and not config.settings.topic.has_site:
        config.error(binding, "`site` has no place in the driver's `topic`", "put {site} there")
    if binding.carries_commands and not config.settings.commands:
        problem = f"commands to {binding.tag.name} cannot pass this driver"
        if binding.pulse or not binding.carries_values:
            config.error(binding, problem, "set `commands = true`")
        elif binding.is_inbound:
            config.warn(binding, problem, "set `commands = true`, or `access` to r")


def _check_channel(config: Config) -> None:
    channel, scope, keep_alive = config.channel, config.scope, config.settings.keep_alive
    for key in ("idle_disconnect", "communication_check"):
        if (period := getattr(channel, key)) is not None and period <= keep_alive:
            problem = f"`{key}` would run out between two pings"
            scope.error(key, problem, f"make it longer than `keep_alive`, {keep_alive:g}s")
    has_plain_port = any(peer.port == PORT for peer in channel.connect)
    if channel.tls and has_plain_port and f":{PORT}" not in str(scope.table.get("connect")):
        scope.error("connect", "with TLS, an address must name its port", f"add :{TLS_PORT}, the usual one")
