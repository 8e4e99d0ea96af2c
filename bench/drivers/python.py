"""Cycles with the asyncio client. Usage: python.py ENDPOINTS WORKERS LOCKS CLIENTS WARMUP_S MEASURE_S"""

from __future__ import annotations

import asyncio
import json
import os
import sys
import time

import cleat.aio


async def main(endpoints: list[str], workers: int, locks: int, client_count: int, warmup: int, seconds: int) -> None:
    clients = [cleat.aio.connect(endpoints) for _ in range(client_count)]
    start = time.monotonic() + warmup
    latencies: list[float] = []

    async def work(worker: int) -> None:
        while (began := time.monotonic()) < start + seconds:
            grant = await clients[worker % client_count].acquire(f"bench/{os.getpid()}/{worker % locks}")
            await grant.release()
            if start < (now := time.monotonic()) < start + seconds:
                latencies.append(1000 * (now - began))

    await asyncio.gather(*map(work, range(workers)))
    await asyncio.gather(*(client.close() for client in clients))
    latencies.sort()
    count = len(latencies)
    p50, p99, longest = latencies[count // 2], latencies[count * 99 // 100], latencies[-1]
    print(json.dumps({"cyclesPerSecond": count / seconds, "p50Ms": p50, "p99Ms": p99, "maxMs": longest}))


asyncio.run(main(sys.argv[1].split(","), *map(int, sys.argv[2:])))
