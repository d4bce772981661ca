"""The station's power is the sum of its feeders', and is only as good as the worst of them."""


def setup(site):
    site.derive("station.power", site.tags("feeder*.power"), lambda *powers: sum(powers))
