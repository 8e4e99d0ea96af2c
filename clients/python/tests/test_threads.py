import os
import signal
import subprocess
import sys
import textwrap
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

import cleat

from .support import WithCluster


class Threads(WithCluster, unittest.TestCase):
    def test_try_acquire_gives_none_where_acquire_raises_busy(self):
        grant = self.locks.try_acquire(self.name)
        self.assertIsNone(self.locks.try_acquire(self.name))
        self.assertIsNone(self.locks.try_acquire(self.name, wait="10ms"))
        with self.assertRaises(cleat.Busy) as caught:
            self.locks.acquire(self.name, wait=0)
        self.assertEqual(caught.exception.holders[0]["fence"], grant.fence)
        self.assertIsInstance(grant.lost, threading.Event)
        self.assertNotIn(grant.token, repr(grant))

    def test_a_decorated_function_excludes_itself_on_other_threads(self):
        running = []

        @self.locks.lock(self.name)
        def work(number):
            """Its own words."""
            running.append(number)
            self.assertTrue(self.locks.check(self.name, fence=cleat.current_grant().fence))
            return running.pop(), len(running)

        with ThreadPoolExecutor(4) as pool:
            self.assertEqual(list(pool.map(work, range(8))), [(number, 0) for number in range(8)])
        self.assertEqual(work.__doc__, "Its own words.")
        self.assertRaises(cleat.CleatError, cleat.current_grant)

    def test_what_would_run_after_the_release_cannot_be_decorated(self):
        async def later():
            pass

        def lazily():
            yield

        for function in (later, lazily):
            self.assertRaises(TypeError, self.locks.lock(self.name), function)

    def test_a_block_that_waits_for_its_own_lock_is_told_so(self):
        with self.locks.lock(self.name), self.assertRaises(cleat.CleatError) as caught:
            self.locks.acquire(self.name)
        self.assertEqual(caught.exception.code, "deadlock")
        with self.assertRaises(cleat.CleatError) as caught:
            self.locks.acquire(self.name, holding=self.locks.acquire(self.name).token, wait=30)
        self.assertEqual(caught.exception.code, "deadlock")

    def test_a_loss_that_only_the_release_finds_ends_the_block_too(self):
        with self.assertRaises(cleat.Lost) as caught, self.locks.lock(self.name, ttl="1h"):
            self.locks.call("release", name=self.name, force=True)
            raise KeyError("its own")
        self.assertIsInstance(caught.exception.__cause__, KeyError)

    def test_a_clean_exit_is_a_success(self):
        for code in (0, 3):
            with self.assertRaises(SystemExit), self.locks.lock(self.name):
                sys.exit(code)
        self.assertEqual(self.results(), ["failed", "ok"])

    def test_a_report_that_is_refused_does_not_keep_the_lock(self):
        grant = self.locks.acquire(self.name, ttl="1h")
        self.assertRaisesRegex(cleat.CleatError, "result must be", grant.release, "fine")
        self.assertGreater(grant.remaining(), 0)
        self.assertRaisesRegex(cleat.CleatError, "detail", grant.release, "ok", "x" * 100_000)
        self.wait_until(lambda: self.count("holder_count") == 0)

    def test_a_release_by_token_tells_the_grant(self):
        named = self.locks.acquire(self.name, as_="web-1")
        self.assertEqual(self.locks.call("release", name=self.name, as_="web-1"), {"released": True})
        self.assertEqual(named.remaining(), 0)
        with self.locks.lock(self.name) as grant:
            self.locks.call("release", name=self.name, token=grant.token, keep_for="1h")
            self.assertEqual(grant.remaining(), 0)
        self.assertTrue(self.locks.show(self.name)["holders"][0]["finished"])

    def test_a_grant_is_a_context_manager_too(self):
        with self.locks.acquire(self.name) as grant:
            self.assertEqual(self.count("holders")[0]["fence"], grant.fence)
        self.assertEqual(self.results(), ["ok"])

    def test_a_block_whose_exit_never_ran_is_renewed_no_more(self):
        # This is what an exception from a signal handler leaves, if it strikes just before `__exit__`.
        grant = self.locks.lock(self.name, ttl=0.5).__enter__()
        self.assertEqual(self.locks.acquire(self.name, wait=30).previous["end"], "expired")
        self.assertRegex(str(grant.loss), "without a release")

    def test_an_error_of_on_queued_leaves_the_queue(self):
        self.locks.acquire(self.name)
        with self.assertRaisesRegex(cleat.CleatError, "does not exist|no lock"):
            self.locks.acquire(self.name, on_queued=lambda _: self.locks.show(f"{self.name}/none"))
        self.assertEqual(self.count("waiter_count"), 0)

    def test_bad_options_say_what_is_wrong(self):
        for options, message in [
            ({"timeout": 3}, "no option timeout"),
            ({"wait": "soon"}, "wait must be"),
            ({"mode": "both"}, "mode must be"),
            ({"note": object()}, "JSON"),
            ({"cancel": True}, "threading.Event"),
            ({"as_": "me", "renew": True}, "not renewed"),
        ]:
            self.assertRaisesRegex(cleat.CleatError, message, self.locks.acquire, self.name, **options)
        self.assertRaisesRegex(cleat.CleatError, "only acquire", self.locks.lock, self.name, as_="me")
        self.assertRaisesRegex(cleat.CleatError, "use acquire", self.locks.call, "acquire", name=self.name)
        self.assertEqual(self.count("holder_count"), 0)

    def test_history_takes_a_limit(self):
        fences = []
        for _ in range(3):
            with self.locks.lock(self.name) as grant:
                fences.insert(0, grant.fence)
        self.assertEqual([past["fence"] for past in self.locks.history(self.name, limit=2)], fences[:2])


class Processes(WithCluster, unittest.TestCase):
    def start(self, script, **env):
        prelude = f"import atexit, os, sys, time, cleat\nlocks, name = cleat.connect(ttl=3), {self.name!r}\n"
        command = [sys.executable, "-W", "ignore", "-c", prelude + textwrap.dedent(script)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = subprocess.Popen(command, **pipes, text=True, env={**os.environ, **env})
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def test_a_forked_child_does_not_release_its_parents_grant_and_takes_its_own(self):
        process = self.start("""
            with locks.lock(name) as grant:
                if os.fork() == 0:
                    with locks.lock(name + "/child"):
                        print(locks.try_acquire(name), flush=True)
                    grant.release()
                    locks.close()
                    sys.exit()
                print(os.wait()[1], locks.check(name, fence=grant.fence))
        """)
        self.assertEqual(process.communicate()[0], "None\n0 True\n")
        self.assertEqual(self.results(), ["ok"])

    def test_a_forked_child_renews_its_own_grant_and_not_that_of_its_dead_parent(self):
        process = self.start("""
            inherited = locks.acquire(name)
            if os.fork():
                os._exit(0)
            own = locks.acquire(name + "/child")
            print("forked", flush=True)
            sys.stdin.readline()
            print(inherited.lost.wait(), own.lost.is_set())
        """)
        self.assertEqual(process.stdout.readline(), "forked\n")
        self.outlast_ttl()
        self.assertEqual(self.locks.acquire(self.name, wait=30).previous["end"], "expired")
        self.assertEqual(process.communicate("\n")[0], "True False\n")

    def test_ctrl_c_during_a_wait_leaves_the_queue(self):
        self.locks.acquire(self.name)
        process = self.start("""
            import signal
            signal.signal(signal.SIGINT, signal.default_int_handler)
            locks.acquire(name)
        """)
        self.wait_until(lambda: self.count("waiter_count") == 1)
        process.send_signal(signal.SIGINT)
        self.assertIn("KeyboardInterrupt", process.communicate()[0])
        self.assertEqual(self.count("waiter_count"), 0)

    def test_close_releases_from_an_atexit_handler(self):
        process = self.start('locks.acquire(name, ttl="1h"); atexit.register(locks.close)')
        self.assertEqual(process.communicate()[0], "")
        self.assertEqual([past["end"] for past in self.locks.history(self.name)], ["released"])

    def test_a_program_under_cleat_run_knows_what_is_held_around_it(self):
        process = self.start("locks.acquire(name)", CLEAT_HOLDING=self.locks.acquire(self.name).token)
        self.assertRegex(process.communicate()[0], "CleatError: .*[Dd]eadlock|cycle")

    def test_a_key_without_cryptography_says_what_to_install(self):
        process = self.start("""
            sys.modules["cryptography"] = None
            cleat.connect(key="-----BEGIN PRIVATE KEY-----")
        """)
        self.assertIn("Install cleat[keys]", process.communicate()[0])
