import json

from twisted.internet.defer import Deferred
from twisted.trial.unittest import SynchronousTestCase

from scadagw import Access, Command, CommandKind, Flag, Pulse, Sample, Tag, TagRegistry, TagType, TimeSource
from scadagw.tags.command import SUCCESS
from scadagw.tags.deadband import Deadband
from scadagw.tags.scaling import Scaling
from tests.support.network import Network

GOOD = Flag(0)


class RegistryCase(SynchronousTestCase):
    def make(self, tag_type=TagType.FLOAT, **options):
        self.clock, self.batches, self.log = Network(), [], []
        self.tag = Tag("t", tag_type, **options)
        self.registry = TagRegistry(
            [self.tag],
            self.clock,
            now=lambda: round(self.clock.seconds() * 1000),
            record_command=lambda line: self.log.append(json.loads(line)),
        )
        self.unsubscribe = self.registry.subscribe(
            lambda batch: self.batches.append([s.value for _, s in batch.changes])
        )

    def publish(self, *values, **options):
        self.registry.publish([(self.tag, Sample(value, GOOD, 0)) for value in values], **options)


class ValueTests(RegistryCase):
    def test_a_tag_starts_never_read_and_only_a_memory_tags_initial_value_is_good(self):
        for options, expected in (
            ({}, (None, "bad")),
            ({"initial": 1.0}, (1.0, "good")),
            ({"initial": 1.0, "owner": "plc"}, (1.0, "bad")),
        ):
            self.make(**options)
            self.assertEqual((self.tag.sample.value, self.tag.sample.quality), expected)

    def test_subscribers_get_the_changes_of_a_batch_at_once(self):
        self.make()
        self.publish(1.0, 1.0, 2.0, 1.0)
        self.publish(1.0)
        self.publish(1.0, are_events=True)
        self.unsubscribe()
        self.publish(3.0)
        self.assertEqual(self.batches, [[1.0, 2.0, 1.0], [1.0]])

    def test_a_sources_deadband(self):
        self.make(deadband=Deadband(10, percent=True))
        self.publish(100.0, 110.0, 110.1, 100.0, 99.0)
        self.assertEqual(self.batches, [[100.0, 110.1, 99.0]])

    def test_a_new_time_from_the_source_is_kept_and_a_poll_does_not_replace_it(self):
        self.make()
        self.publish(1.0)
        self.registry.publish([(self.tag, Sample(1.0, GOOD, 77, TimeSource.SOURCE))])
        self.publish(1.0)
        self.assertEqual(self.tag.sample.time, 77)

    def test_what_is_not_a_value_is_bad(self):
        for value in (float("nan"), float("inf"), None):
            self.make()
            self.publish(value)
            self.assertEqual(self.tag.sample[:2], (None, Flag.INVALID))

    def test_a_change_of_quality_keeps_the_value_and_is_stamped_when_noticed(self):
        self.make()
        self.publish(1.0)
        self.clock.run(2)
        self.registry.mark([self.tag], Flag.COMM_LOST)
        self.assertEqual(self.tag.sample, (1.0, Flag.COMM_LOST, 2000, TimeSource.GATEWAY))

    def test_a_value_ages_unless_it_is_renewed(self):
        self.make(max_age=5)
        for _ in range(3):
            self.publish(1.0)
            self.clock.run(4.9)
            self.assertEqual(self.tag.sample.quality, "good")
        self.clock.run(0.1)
        self.assertEqual(self.tag.sample[:2], (1.0, Flag.NOT_TOPICAL))
        self.publish(1.0)
        self.assertEqual(self.tag.sample.quality, "good")

    def test_a_subscriber_that_fails_or_publishes_disturbs_no_other(self):
        self.make()
        last = []
        self.registry.subscribe(lambda batch: 1 / 0)
        self.registry.subscribe(lambda batch: self.publish(2.0))
        self.registry.subscribe(lambda batch: last.append(batch.changes[0][1].value))
        self.publish(1.0)
        self.assertEqual(last, [1.0, 2.0])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 2)

    def test_scaling_rounds_to_the_nearest_and_flags_what_does_not_fit(self):
        for scaling, wire, tag_type, expected in (
            (Scaling(0.1, 5), 25, TagType.FLOAT, (7.5, GOOD)),
            (Scaling(0.1), -25, TagType.INT, (-3, GOOD)),
            (Scaling(), 2**63 - 1, TagType.INT, (2**63 - 1, GOOD)),
            (Scaling(), 1e30, TagType.INT, (2**63 - 1, Flag.OVER_RANGE)),
            (Scaling(1e300), 1e300, TagType.FLOAT, (None, Flag.INVALID)),
            (Scaling(invert=True), 1, TagType.DOUBLE_BIT, (2, GOOD)),
            (Scaling(), 7, TagType.DOUBLE_BIT, (3, Flag.INVALID)),
        ):
            self.assertEqual(scaling.to_tag(wire, tag_type), expected)
        self.assertEqual(Scaling(0.5, 5).to_wire(7.5, TagType.FLOAT), 5)


class Device:
    def __init__(self):
        self.sent = []

    def check_command(self, tag, command):
        pass

    def send_command(self, tag, command):
        self.sent.append(Deferred())
        return self.sent[-1]


class CommandTests(RegistryCase):
    def owned(self, tag_type=TagType.INT, access=Access.READ_WRITE, **options):
        self.make(tag_type, owner="device", access=access, **options)
        self.device = Device()
        self.registry.commands.route([self.tag], self.device)

    def send(self, value, within=5, **options):
        deadline = self.clock.seconds() + within
        return self.registry.command(
            self.tag, Command(value=value, origin="me", deadline=deadline, **options)
        )

    def test_the_result_is_the_devices_and_the_value_is_not_set(self):
        self.owned()
        sending = self.send(3.0, id="abc")
        self.assertNoResult(sending)
        self.device.sent[0].callback(SUCCESS)
        self.assertEqual((self.successResultOf(sending), self.tag.sample.value), (SUCCESS, None))
        entry = {
            "time": "1970-01-01T00:00:00.000Z",
            "id": "abc",
            "origin": "me",
            "tag": "t",
            "kind": "set",
            "value": 3,
        }
        self.assertEqual(self.log, [entry | {"status": "pending"}, entry | {"status": "success"}])

    def test_what_does_not_fit_is_not_sent_but_logged(self):
        for tag_type, options, value, command, cause in (
            (TagType.INT, {"access": Access.READ}, 1, {}, "read_only"),
            (TagType.INT, {"min": 0, "max": 5}, 6, {}, "out_of_limits"),
            (TagType.INT, {"min": 0}, -1, {}, "out_of_limits"),
            (TagType.INT, {}, 1.5, {}, "out_of_limits"),
            (TagType.INT, {}, 2**63, {}, "out_of_limits"),
            (TagType.INT, {}, True, {}, "out_of_limits"),
            (TagType.INT, {}, "1", {}, "out_of_limits"),
            (TagType.FLOAT, {}, float("nan"), {}, "out_of_limits"),
            (TagType.FLOAT, {}, 10**400, {}, "out_of_limits"),
            (TagType.TEXT, {}, "\ud800", {}, "out_of_limits"),
            (TagType.BOOL, {}, 2, {}, "out_of_limits"),
            (TagType.DOUBLE_BIT, {}, 3, {}, "out_of_limits"),
            (TagType.BOOL, {}, True, {"kind": CommandKind.TRIP}, "out_of_limits"),
            (TagType.INT, {}, 1, {"kind": CommandKind.PULSE}, "unsupported"),
            (TagType.INT, {}, 1, {"within": 0}, "too_late"),
        ):
            self.owned(tag_type, **options)
            result = self.successResultOf(self.send(value, **command))
            self.assertEqual((result.status, result.cause, self.device.sent), ("not_sent", cause, []))
            self.assertEqual([entry["reason"] for entry in self.log], [result.reason])

    def test_a_tag_takes_one_command_at_a_time(self):
        self.owned()
        self.send(1)
        self.assertEqual(self.successResultOf(self.send(2)).cause, "busy")

    def test_no_answer_by_the_deadline_or_a_stop_is_unknown(self):
        for end in (lambda: self.clock.run(5), lambda: self.registry.stop()):
            self.owned()
            sending = self.send(1)
            end()
            self.device.sent[0].callback(SUCCESS)
            self.assertEqual((self.successResultOf(sending).status, len(self.device.sent)), ("unknown", 1))

    def test_a_caller_that_gives_up_does_not_lose_the_result(self):
        self.owned()
        sending = self.send(1)
        sending.cancel()
        self.failureResultOf(sending)
        self.device.sent[0].callback(SUCCESS)
        self.assertEqual(self.log[-1]["status"], "success")

    def test_a_driver_that_fails_is_contained(self):
        self.owned()
        sending = self.send(1)
        self.device.sent[0].errback(ZeroDivisionError())
        self.assertEqual(self.successResultOf(sending).status, "unknown")
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)

    def test_a_command_sets_or_pulses_a_memory_tag(self):
        self.make(TagType.DOUBLE_BIT, access=Access.READ_WRITE)
        self.send(False, kind=CommandKind.TRIP, pulse=Pulse(1))
        self.send(True, kind=CommandKind.PULSE, pulse=Pulse(1))
        self.assertEqual(self.successResultOf(self.send(True)).cause, "busy")
        self.clock.run(1)
        self.assertEqual(self.batches, [[1], [2], [1]])
