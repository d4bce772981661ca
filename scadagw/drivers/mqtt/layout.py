"""Where a driver's cells lie among the broker's topics."""

from scadagw.drivers.context import DriverConfig, DriverContext
from scadagw.drivers.mqtt.settings import MqttSettings
from scadagw.drivers.mqtt.topics import Address, Tree
from scadagw.tags.binding import Binding

Config = DriverConfig[MqttSettings, Address]
Context = DriverContext[MqttSettings, Address]


class Layout:
    def __init__(self, config: Config) -> None:
        self._template = config.settings.topic
        self.own = self._template.tree(config.site_name)
        self.inbound = [binding for binding in config.bindings if binding.is_inbound]
        self.outbound = [binding for binding in config.bindings if not binding.is_inbound]

    def topic(self, binding: Binding[Address]) -> str:
        address = binding.address
        tree = self._template.tree(address.site) if address.site else self.own
        return address.topic or tree.of_tag(binding.tag.name)

    def source(self, binding: Binding[Address]) -> Tree | None:
        """The tree of the site that an inbound address belongs to, if it belongs to one."""
        site = binding.address.site
        tree = self._template.tree(site) if site else self._template.tree_of(self.topic(binding))
        return None if tree == self.own and self.outbound else tree
