import math
import os
import pickle
import time
import unittest
from datetime import timedelta
from unittest import mock

import cleat
from cleat._clock import Deadline, Moment, now
from cleat._durations import to_seconds, to_text
from cleat._settings import Settings


class Inputs(unittest.TestCase):
    def test_durations_as_people_write_them(self):
        for given in (90, 90.0, "90", " 1m30s ", "1 min 30 SECS", "1.5m", "90000ms", timedelta(seconds=90)):
            self.assertAlmostEqual(to_seconds("wait", given), 90, msg=given)
        self.assertEqual(to_seconds("wait", "forever"), math.inf)
        self.assertEqual([to_text(0), to_text(1e-9), to_text(math.inf)], ["0ms", "1ms", "forever"])
        for bad in ("", "soon", "10x", "1m30", -1, True, math.nan, [1], timedelta(seconds=-1)):
            with self.assertRaisesRegex(cleat.CleatError, "wait must be", msg=bad):
                to_seconds("wait", bad)

    def test_endpoints_as_people_write_them(self):
        settings = Settings(["a, b:1 [::1]:2", "https://c:3/", ":4", "5", "a:7777"], {})
        expected = ["127.0.0.1:4", "127.0.0.1:5", "[::1]:2", "a:7777", "b:1", "c:3"]
        self.assertEqual(sorted(map(str, settings.endpoints)), expected)
        self.assertIsNotNone(settings.tls)

    def test_bad_options_fail_at_connect_and_show_no_secret(self):
        for endpoints, options, message in [
            ([], {}, "at least one"),
            ("a:99999", {}, "host:port"),
            ("https://me:s3cret@a:1", {}, "host:port"),
            ("s3cret+" * 6, {}, "host:port"),
            ("s3cret" * 11, {}, "host:port"),
            (("a", 7001), {}, "must be text"),
            ("a", {"tll": 3}, "no option tll"),
            ("a", {"ttl": 0.01}, "from 100 ms"),
            ("a", {"ttl": "forever"}, "10 years"),
            ("a", {"cluster_id": "prod"}, "16 hexadecimal"),
            ("a", {"tls": "perhaps"}, "true or false"),
            ("a", {"key": "s3cret" * 100}, r"key \(CLEAT_KEY\) is neither"),
            ("a", {"ca": __file__}, "no certificate"),
            ("a", {"cert": __file__}, "no certificate"),
        ]:
            with self.assertRaisesRegex(cleat.CleatError, message) as caught:
                cleat.connect(endpoints, **options)
            self.assertEqual(caught.exception.code, "invalid")
            self.assertNotIn("s3cret", str(caught.exception))

    def test_an_option_wins_over_its_variable(self):
        with mock.patch.dict(os.environ, CLEAT_TLS="false"):
            self.assertIsNone(Settings("a", {}).tls)
            self.assertRaisesRegex(cleat.CleatError, "no certificate", Settings, "a", {"ca": __file__})

    def test_errors_survive_a_process_pool(self):
        copy = pickle.loads(pickle.dumps(cleat.Busy("timeout", "It is held.", "frozen", [{"owner": "a"}])))
        self.assertIsInstance(copy, cleat.Busy)
        self.assertEqual((copy.code, str(copy), copy.reason), ("timeout", "It is held.", "frozen"))
        self.assertEqual(copy.holders, [{"owner": "a"}])


class Deadlines(unittest.TestCase):
    def test_a_deadline_counts_from_the_request_less_a_margin(self):
        remaining = Deadline(Moment(now() - 100, time.time() - 100), 1_000_000).remaining()
        self.assertLess(remaining, 1000 - 100 - 10.25)
        self.assertGreater(remaining, 800)

    def test_a_jump_of_the_wall_clock_that_nothing_has_settled_ends_it(self):
        self.assertLess(Deadline(Moment(now() - 3, time.time() - 3600), 1_000_000).remaining(), 0)

    def test_a_wall_clock_that_is_set_back_gains_no_time(self):
        self.assertLess(Deadline(Moment(now() - 11, time.time() + 3600), 10_000).remaining(), 0)
