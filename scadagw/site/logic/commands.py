"""Plugins' say in commands. Whatever goes wrong in one, the command is not sent."""

from collections.abc import Container

from attrs import evolve
from twisted.internet.defer import Deferred, succeed
from zope.interface import implementer

from scadagw.interfaces import ICommandTarget
from scadagw.site.logic.faults import Faults
from scadagw.site.logic.plugin import Action
from scadagw.tags.command import Cause, Command, NotSent, Result, Veto
from scadagw.tags.registry import TagRegistry
from scadagw.tags.tag import Tag


def guard(check: Action, faults: Faults, tag: Tag, command: Command) -> None:
    try:
        # A guard that returns False, or is async, must not let the command through.
        if (returned := check(tag, command)) is not None:
            getattr(returned, "close", bool)()
            raise TypeError("a guard returns nothing; it raises Veto to refuse")
    except NotSent:
        raise
    except BaseException as error:
        faults.report(f"the guard of {tag.name}", error, of_command=True)
        raise Veto(f"its guard in {faults.name} failed; see the gateway's log") from None


@implementer(ICommandTarget)
class Detour:
    """Stands in for a tag's `usual` target. The command then passes all the checks of the tag chosen."""

    def __init__(
        self,
        registry: TagRegistry,
        choose: Action,
        faults: Faults,
        usual: ICommandTarget | None,
        rerouted: Container[str],
    ) -> None:
        self.usual = usual
        self._registry = registry
        self._choose = choose
        self._faults = faults
        self._rerouted = rerouted
        self._checked: Tag | None = None

    def check_command(self, tag: Tag, command: Command) -> None:
        self._checked = target = self._target(tag, command)
        if target is not tag:
            if refusal := self._registry.commands.check(target, evolve(command, native=None)):
                raise NotSent(refusal.cause or Cause.VETOED, refusal.reason)
        elif self.usual:
            self.usual.check_command(tag, command)
        else:
            raise NotSent(Cause.UNSUPPORTED, f"{self._faults.name} sends this command nowhere")

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        if self._checked is tag and self.usual:
            return self.usual.send_command(tag, command)
        if self._checked is None:
            return succeed(Veto("it has not been checked").result)
        onward = evolve(command, origin=f"{command.origin} via {tag.name}", native=None)
        commands = self._registry.commands
        return commands.send(self._checked, onward, lambda: commands.ask_guards(tag, command))

    def _target(self, tag: Tag, command: Command) -> Tag:
        try:
            target = tag if (name := self._choose(tag, command)) is None else self._registry[name]
            if target is not tag and target.name in self._rerouted:
                raise ValueError(f"{target.name} is itself rerouted")
            if target.type is not tag.type:  # a double-bit's off, 1, would be a bool's on
                raise ValueError(f"{target.name} is of another type")
        except NotSent:
            raise
        except BaseException as error:
            self._faults.report(f"rerouting {tag.name}", error, of_command=True)
            raise Veto(f"rerouting it in {self._faults.name} failed; see the gateway's log") from None
        return target
