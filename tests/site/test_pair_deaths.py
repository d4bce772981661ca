"""A pair whose gateways die, and whose link freezes, at awkward moments."""

import random
import shutil

from scadagw import Flag, Sample, TimeSource
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.journal import lane
from scadagw.site.pair import sender
from scadagw.site.pair.link import PairLink
from scadagw.site.pair.pair import Role
from tests.site import test_pair as pairs

LANES = "tag,type,scada\nn,int,M_ME_NB_1 1\nm,int,M_BO_NA_1 2\nc,int,M_ME_NB_1 3 station=2"


class DyingCase(pairs.PairCase):
    def kill(self, name):
        """The state folder is left as it is at this moment, and the other hears no more."""
        state, copy = self.folder / name / "state", self.folder / name / "copy"
        shutil.copytree(state, copy)
        holes = set(self.network.black_holes)
        for end in self.network.ends:
            if end.port in (1, 2):
                end.held = []
        self.part()
        self.disks[name, "journal"].resume()
        self.halt(name)
        shutil.rmtree(state)
        copy.rename(state)
        self.network.black_holes = holes

    def freeze_link_after(self, count):
        """The link falls silent once that many more messages have been sent."""
        left, send = [count], PairLink.send

        def counted(link, message):
            if message:
                left[0] -= 1
            if left[0] >= 0:
                send(link, message)

        return self.patch(PairLink, "send", counted)


class RandomPairTests(DyingCase):
    """Every acknowledged event is served, set aside, or dropped under an overflow; and queues keep order."""

    def story(self, seed):
        self.patch(lane, "WINDOW", 4)
        self.patch(sender, "MESSAGE_SIZE", 3)
        rng = random.Random(seed)
        drivers = pairs.SCADA + ("max_events = 12" if seed % 4 == 3 else "")
        hot, other, count, acked, served, told, steps = "a", "b", 0, set(), set(), False, []
        self.both(drivers, LANES)

        def publish(name):
            nonlocal count
            registry = self.running[name].registry
            values = range(count + 1, (count := count + rng.randrange(1, 8)) + 1)
            batch = [
                (registry[rng.choice("nmc")], Sample(v, Flag(0), self.now(), TimeSource.GATEWAY))
                for v in values
            ]
            is_cut_off = lambda: self.running.get(name) is None or dying  # noqa: E731
            registry.publish(batch).addCallback(lambda _: is_cut_off() or acked.update(values))
            self.run_for()

        def serve():
            nonlocal told
            queue = self.running[hot].journal.queue("scada")
            events = self.queued_events(gateway=self.running[hot])
            told |= queue.dropped > 0
            if events:
                last = rng.choice(events).id
                selection = dict.fromkeys(queue.lanes, last)
                taken = queue.peek(selection, 99) or []
                served.update(event.value for event in taken)
                queue.confirm(dict.fromkeys(selection, taken[-1].id) if taken else {})
                self.run_for()

        def kill(name):
            nonlocal dying, told
            told |= self.running[name].journal.queue("scada").dropped > 0
            dying = True
            self.kill(name)
            dying = False

        def listen_here(name):
            self.network.listeners.pop(2404, None)
            self.make(name, "hot")

        dying = False
        for _ in range(25):
            action = rng.choice(["publish", "publish", "serve", "away", "reboot", "fail", "switch", "split"])
            frozen = self.freeze_link_after(rng.randrange(14)) if rng.random() < 0.6 else None
            steps.append(action)
            if action == "publish":
                publish(hot)
            elif action == "serve":
                serve()
            elif action == "away":
                mend = self.part()
                publish(hot), serve(), publish(hot)
                mend()
            elif action == "reboot":
                name = rng.choice("ab")
                self.disks[name, "journal"].pause()
                publish(hot)
                if name == hot and not frozen and self.alarms() == [None, None]:
                    self.run_for(6)  # sources are then acknowledged on the standby's disk alone
                kill(name)
                self.boot(name, drivers, LANES)
                if name == hot:
                    self.make(name, "hot")
            elif action == "fail":
                publish(hot)
                kill(hot)
                self.make(other, "hot")
                hot, other = other, hot
                self.boot(other, drivers, LANES)
            elif action == "switch":
                self.make(hot, "standby")
                self.make(other, "hot")
                hot, other = other, hot
            else:
                listen_here(other)
                publish("a"), publish("b")
                told |= any(g.journal.queue("scada").dropped for g in self.running.values())
                hot, other = rng.sample("ab", 2)
                self.network.listeners[2404] = None
                self.make(other, "standby")
                self.network.listeners[2404] = None
                self.make(hot, "standby")
                self.make(hot, "hot")
            told |= any(g.journal.queue("scada").dropped for g in self.running.values())
            if frozen:
                frozen.restore()
                self.network.cut(1), self.network.cut(2)
                if rng.random() < 0.5:
                    self.network.black_holes |= {1, 2}
                    self.network.cut(1), self.network.cut(2)
            else:
                self.network.black_holes.clear()
            for gateway in self.running.values():
                values = [event.value for event in self.queued_events(gateway=gateway) if not event.flags]
                self.assertEqual(values, sorted(set(values)), steps)
        self.network.black_holes.clear()
        self.run_for(8)
        self.assertEqual((self.alarms(), self.queued("a")), ([None, None], self.queued("b")), steps)
        self.assertIs(self.running[hot].role, Role.HOT)
        for name in "nmc":
            stored = [g.journal.recall(g.registry[name]) for g in self.running.values()]
            self.assertEqual(stored[0], stored[1], steps)
        anywhere = {*served, *self.set_aside("a"), *self.set_aside("b"), *(v for _, v in self.queued(hot))}
        self.assertEqual([] if told else sorted(acked - anywhere), [], steps)


for _seed in range(8):
    setattr(RandomPairTests, f"test_seed_{_seed}", lambda self, seed=_seed: self.story(seed))


class KeepingTests(DyingCase):
    def test_a_hot_one_promoted_in_mid_copy_does_not_empty_its_standby_at_every_reconnection(self):
        self.both()
        self.publish("n", 1)
        mend = self.part()
        self.publish("n", 2)
        self.assertEqual(self.served(), [1, 2])  # so b's lane is of no use, and emptying it loses nothing
        frozen = self.freeze_link_after(4)
        mend()
        self.halt("a")
        frozen.restore()
        self.make("b", "hot")
        self.boot("a")
        self.run_for(5)
        self.at("b").publish("n", 10, 11, 12)
        for _ in range(3):
            self.assertEqual((self.alarms(), self.queued("a")), ([None, None], self.queued("b")))
            self.part()()
        self.assertEqual(self.set_aside("a"), [])

    def test_events_that_only_the_standbys_disk_holds_are_not_wiped_when_the_hot_one_restarts(self):
        self.both()
        self.disks["a", "journal"].pause()
        stored = self.publish("n", 1, 2, 3)
        self.run_for(6)
        self.successResultOf(stored)
        self.assertEqual(len(self.queued("b")), 3)
        self.kill("a")
        self.boot("a")
        self.make("a", "hot")
        self.run_for(5)
        self.assertEqual(self.alarms(), [None, None])
        self.assertEqual({*self.served(), *self.set_aside("b")}, {1, 2, 3})

    def test_damage_to_the_hot_journal_does_not_wipe_the_standbys_sound_copy(self):
        self.patch(lane, "WINDOW", 8)
        self.both()
        self.publish("n", *range(50))
        (self.folder / "a/state/journal.db").unlink()
        self.publish("n", 50)
        self.run_for(10)
        kept = {*(value for _, value in self.queued("b")), *self.set_aside("b")}
        self.assertEqual(len(kept), 51)

    def test_events_that_could_not_be_set_aside_are_not_wiped(self):
        self.both()
        mend = self.part()
        self.successResultOf(self.publish("n", 1, 2, 3))
        self.make("a", "standby")
        self.make("b", "hot")
        (blocked := self.folder / "a/state/undeliverable.jsonl").mkdir()
        mend()
        self.halt("a")
        blocked.rmdir()
        self.boot("a")
        self.run_for(5)
        self.assertEqual(self.set_aside("a"), [1, 2, 3])

    def test_a_value_whose_event_was_set_aside_does_not_count_as_reported(self):
        plc = self.network.listeners[102] = SimulatedPlc({1: 2})
        self.both(pairs.SCADA + pairs.PLC, "tag,type,plc,scada\nn,int,DB1.DBW0,M_ME_NB_1 1")
        heard = self.served()
        mend = self.part()
        plc.db(1)[1] = 1
        self.run_for(2)
        self.make("a", "standby")
        self.disks["b", "journal"].pause()
        frozen = self.freeze_link_after(2)  # b calls, and dies before its first pass
        self.make("b", "hot")
        mend()
        self.kill("b")
        frozen.restore()
        self.make("a", "hot")
        self.run_for(5)
        self.assertEqual((heard, self.set_aside("a"), self.state("n")), ([0], [1], (1, Flag(0))))
        self.assertEqual(self.served()[-1:], [1])

    def test_a_standby_that_was_down_does_not_vouch_for_commanded_values(self):
        self.both()
        self.command("lamp", False)
        self.halt("b")
        self.at("a").command("lamp", True)
        self.halt("a")
        self.boot("b")
        self.make("b", "hot")
        self.assertEqual(self.state("lamp"), (False, Flag.NOT_TOPICAL))

    def test_commanded_values_stay_good_if_the_hot_one_returns_first_or_the_standby_has_caught_up(self):
        self.both()
        self.command("lamp", True)
        self.halt("b")
        self.halt("a")
        self.both()
        self.assertEqual(self.state("lamp"), (True, Flag(0)))
        self.halt("a")
        self.make("b", "hot")
        self.assertEqual(self.state("lamp"), (True, Flag(0)))

    def test_a_standby_does_not_go_on_showing_its_own_old_value_as_good(self):
        self.both()
        self.command("lamp", True)
        self.halt("b")
        self.at("a").publish("lamp", False)
        self.halt("a")
        self.both()
        self.assertEqual((self.alarms(), self.state("lamp")), ([None, None], (False, Flag.NOT_TOPICAL)))
        self.assertEqual(self.at("b").state("lamp"), (False, Flag.NOT_TOPICAL))
