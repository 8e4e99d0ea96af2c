import asyncio
import gc
import logging
import threading
import unittest
from unittest import mock

import cleat

from .support import WithCluster

# unittest starts its loop in debug mode, which remarks on each step that a busy machine makes slow.
logging.getLogger("asyncio").addFilter(lambda record: not record.msg.startswith("Executing"))


class Asyncio(WithCluster, unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        asyncio.get_running_loop().set_debug(False)
        self.aio = await cleat.aio.connect(ttl=3)
        self.addAsyncCleanup(self.aio.close)

    async def test_a_blocked_loop_does_not_cost_the_lock(self):
        async with self.aio.lock(self.name) as grant:
            self.outlast_ttl()
            self.assertTrue(self.locks.check(self.name, fence=grant.fence))
        self.assertEqual(self.results(), ["ok"])

    async def test_a_loss_cancels_the_block_and_not_the_task(self):
        with self.assertRaises(cleat.Lost):
            async with self.aio.lock(self.name):
                await self.aio.call("release", name=self.name, force=True)
                await asyncio.Future()
        await asyncio.sleep(0)
        self.assertEqual(getattr(asyncio.current_task(), "cancelling", int)(), 0)

    async def test_a_cancel_from_outside_releases_and_stays_a_cancel(self):
        inside = asyncio.Event()

        @self.aio.lock(self.name, ttl="1h")
        async def work():
            self.assertEqual(cleat.aio.current_grant().name, self.name)
            inside.set()
            await asyncio.Future()

        task = asyncio.create_task(work())
        await inside.wait()
        task.cancel()
        await asyncio.wait([task])
        self.assertTrue(task.cancelled())
        self.assertEqual(self.results(), ["failed"])

    async def test_a_cancel_that_crosses_the_grant_leaves_nothing_held(self):
        task = asyncio.create_task(self.aio.acquire(self.name, ttl="1h"))
        await asyncio.sleep(0)
        # The loop is blocked, so the task cannot hear of its grant.
        self.wait_until(lambda: self.count("holder_count") == 1)
        task.cancel()
        await asyncio.wait([task])
        self.assertTrue(task.cancelled())
        self.assertEqual(self.count("holder_count"), 0)

    async def test_wait_for_ends_a_wait(self):
        await self.aio.acquire(self.name)
        self.assertIsNone(await self.aio.try_acquire(self.name))
        with self.assertRaises(asyncio.TimeoutError):
            await asyncio.wait_for(self.aio.acquire(self.name), 0.2)
        self.assertEqual(self.count("waiter_count"), 0)

    async def test_more_waiters_than_an_executor_has_threads_all_get_their_turn(self):
        lock, inside = self.aio.lock(self.name), []

        async def work():
            async with lock as grant:
                inside.append(grant)
                await asyncio.sleep(0)
                return inside.pop() is grant and not inside

        self.assertEqual(await asyncio.gather(*(work() for _ in range(40))), [True] * 40)

    async def test_a_task_that_a_block_starts_may_wait_for_its_lock(self):
        queued = asyncio.Event()
        async with self.aio.lock(self.name) as first:
            task = asyncio.create_task(self.aio.acquire(self.name, on_queued=lambda _: queued.set()))
            await queued.wait()
        self.assertGreater((await task).fence, first.fence)

    def test_a_block_and_a_wait_end_with_their_loop(self):
        async def hold_and_wait():
            async with self.aio.lock(f"{self.name}/held", ttl=1):
                await self.aio.acquire(self.name, on_queued=lambda _: queued.set())

        self.locks.acquire(self.name)
        loop, queued = asyncio.new_event_loop(), threading.Event()
        loop.set_exception_handler(lambda *_: None)
        task = loop.create_task(hold_and_wait())
        while not queued.is_set():
            loop.run_until_complete(asyncio.sleep(0.01))
        loop.close()
        self.wait_until(lambda: self.count("waiter_count") == 0)
        self.assertEqual(self.locks.acquire(f"{self.name}/held", wait=30).previous["end"], "expired")
        self.assertFalse(task.done())

        async def collect():
            gc.collect()

        # It may be destroyed while another loop runs, on which it must not try to wait.
        del task
        with mock.patch("sys.unraisablehook") as complaint:
            asyncio.run(collect())
        complaint.assert_not_called()
