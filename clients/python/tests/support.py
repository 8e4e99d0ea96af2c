import os
import time
import unittest
import uuid

import cleat


@unittest.skipUnless(os.environ.get("CLEAT_ENDPOINTS"), "needs CLEAT_ENDPOINTS")
class WithCluster:
    def setUp(self):
        self.name = f"python/{uuid.uuid4()}"
        self.locks = cleat.connect(ttl=3)
        self.addCleanup(self.locks.close)

    def results(self):
        return [past["result"] for past in self.locks.history(self.name)]

    def count(self, field):
        try:
            return self.locks.show(self.name)[field]
        except cleat.CleatError as error:
            self.assertEqual(error.code, "not_found")
            return 0

    def outlast_ttl(self):
        """Blocks for longer than a grant that nobody renews would last."""
        self.locks.acquire(f"{self.name}/hourglass", renew=False)
        self.locks.acquire(f"{self.name}/hourglass").release()

    def wait_until(self, condition):
        give_up_at = time.monotonic() + 30
        while not condition():
            self.assertLess(time.monotonic(), give_up_at)
            time.sleep(0.02)
