"""A site plugin that publishes what only the gateway's own process can count."""

import gc

from scadagw.interfaces import ISite


def setup(site: ISite) -> None:
    def count() -> None:
        from twisted.internet import reactor  # not before the gateway has chosen one

        gc.collect()
        site.publish("probe.objects", len(gc.get_objects()) + gc.get_freeze_count())
        site.publish("probe.timers", len(reactor.getDelayedCalls()))

    site.every("2s", count)
