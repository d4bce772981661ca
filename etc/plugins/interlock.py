"""No breaker closes while its feeder is earthed, or while that is not known. A trip always passes."""

from scadagw import Veto


def setup(site):
    def check(breaker, command):
        earthed = breaker.name.replace(".closed", ".earthed")
        if command.value and site.value(earthed):
            raise Veto(f"{earthed} is on")

    site.guard(site.tags("feeder*.closed"), check)
