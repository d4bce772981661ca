"""No acknowledged event is lost to SIGKILL."""

import http.client
import random
import threading
import time
from itertools import count, pairwise

from tests.interop.support import InteropCase, Master, eventually, outstation_table
from tests.support.ports import free_port

KILLS = 20
BATCH = 20
# A fragment of 2048 octets holds 156 events of 32v3. One can be in flight, and the confirms of two
# commits can be lost: the one that is being written, and the one that is gathering.
EVENTS_PER_FRAGMENT = 156


class CrashTests(InteropCase):
    def feed(self, gateway, numbers):
        """Post numbered events until the gateway is gone. A batch that was not acknowledged is not repeated."""
        try:
            while True:
                batch = [next(numbers) for _ in range(BATCH)]
                reply = gateway.call(
                    "samples", {"samples": [{"tag": "n", "value": number} for number in batch]}
                )
                self.acknowledged += batch if reply["on_disk"] else []
        except (OSError, http.client.HTTPException, ValueError):
            return

    def test_every_acknowledged_event_arrives_in_order_with_few_repeats(self):
        address = f"127.0.0.1:{free_port()}"
        site = outstation_table(f'listen = "{address}"'), "tag,type,scada\nn,int,AI 0"
        rng, numbers, self.acknowledged = random.Random(7), count(1), []
        gateway = self.start(*site)
        master = Master(self, address, "--unsol", "--retry", 50)
        for _ in range(KILLS):
            feeder = threading.Thread(target=self.feed, args=(gateway, numbers))
            feeder.start()
            time.sleep(rng.uniform(0.02, 0.6))
            gateway.kill()
            feeder.join()
            gateway = self.start(*site)
        eventually(lambda: gateway.call("drivers")["drivers"][0]["backlog"] == 0)
        master.poll()

        received = [point["value"] for point in master.events("point") if point["is_event"]]
        firsts = list(dict.fromkeys(received))
        self.assertGreater(len(self.acknowledged), 1000)
        self.assertEqual(set(self.acknowledged) - set(firsts), set())
        self.assertEqual(firsts, sorted(firsts))

        # Repeats come as a run from some way back, at most once for each kill.
        position = {value: number for number, value in enumerate(firsts)}
        steps_back = [position[a] - position[b] + 1 for a, b in pairwise(received) if b <= a]
        self.assertLessEqual(len(steps_back), KILLS)
        self.assertLessEqual(max(steps_back, default=0), 3 * EVENTS_PER_FRAGMENT)
