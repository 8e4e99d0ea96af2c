"""Drives the Python client, with threads or with asyncio. support/driver.js describes the protocol."""

import asyncio
import inspect
import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone
from types import SimpleNamespace

import cleat

IS_ASYNC = sys.argv[1] == "asyncio"
clients, grants, calls = {}, {}, {}
printing = threading.Lock()


def say(**message):
    with printing:
        print(json.dumps(message), flush=True)


def to_options(keys):
    options = {"as_" if key == "as" else key: value for key, value in keys.items()}
    for key in {"wait", "ttl"} & keys.keys():
        options[key] = keys[key] if keys[key] == "forever" else timedelta(milliseconds=keys[key])
    for key in {"until", "clock"} & keys.keys():
        options[key] = datetime.fromtimestamp(keys[key] / 1000, timezone.utc)
    return {**options, "renew": False} if "ttl" in keys else options


def describe(value):
    if not isinstance(value, (cleat.Grant, cleat.aio.Grant)):
        return value
    grants[value.token] = value
    fields = ("id", "fence", "token", "names", "owner", "note", "slots", "priority", "serial", "as_", "previous")
    return {field.rstrip("_"): getattr(value, field) for field in fields}


def connect(r):
    options = {key: r.get(key) for key in ("cluster_id", "ca", "cert", "cert_key", "key")}
    module = cleat.aio if IS_ASYNC else cleat
    clients[r.client] = module.connect(r.get("endpoints"), ttl=r.ttl / 1000, **options)


def block(r):
    with r.locks.lock(r.name) as grant:
        r.tell(grant)
        if r.ending == "lost":
            grant.lost.wait()
        if r.ending == "failed":
            raise cleat.CleatError("own", "a secret")


async def async_block(r):
    async with r.locks.lock(r.name) as grant:
        r.tell(grant)
        if r.ending == "lost":
            await asyncio.Future()
        if r.ending == "failed":
            raise cleat.CleatError("own", "a secret")


OPERATIONS = {
    "connect": connect,
    "close": lambda r: r.locks.close(),
    "cancel": lambda r: r.call in calls and calls[r.call](),
    "acquire": lambda r: r.locks.acquire(r.names, on_queued=r.tell, **to_options(r.get("keys", {})), **r.cancel),
    "block": async_block if IS_ASYNC else block,
    "release": lambda r: r.grant.release(r.get("result"), r.get("detail")),
    "renew": lambda r: r.grant.renew(r.ttl / 1000),
    "downgrade": lambda r: r.grant.downgrade(),
    "state": lambda r: {
        "lost": r.grant.lost.is_set(),
        "remaining": min(r.grant.remaining() * 1000, 1e12),
        "slots": r.grant.slots,
    },
    "lost": lambda r: r.grant.wait_lost() if IS_ASYNC else r.grant.lost.wait(),
    "set_context": lambda r: r.grant.set_context(r.values),
    "context": lambda r: r.locks.context(r.name),
    "create": lambda r: r.locks.create(r.name, r.resources),
    "check": lambda r: r.locks.check(r.name, fence=r.fence),
    "show": lambda r: r.locks.show(r.name),
    "history": lambda r: r.locks.history(r.name),
    "campaign": lambda r: r.locks.election(r.name).campaign(r.value, **r.cancel),
    "leader": lambda r: r.locks.election(r.name).leader(),
    "observe": lambda r: r.locks.election(r.name).observe(**r.cancel),
    "watch": lambda r: r.locks.watch(r.get("name"), prefix=r.get("prefix"), after=r.get("after"), **r.cancel),
    "call": lambda r: r.locks.call(r.command, **r.keys),
}


def run_on_thread(r):
    value = OPERATIONS[r.op](r)
    if not inspect.isgenerator(value):
        return value
    for item in value:
        r.tell(item)
    return None


async def run_on_loop(r):
    value = OPERATIONS[r.op](r)
    if not inspect.isasyncgen(value):
        return await value if inspect.isawaitable(value) else value
    async for item in value:
        r.tell(item)
    return None


async def perform(r):
    try:
        value = await (run_on_loop(r) if IS_ASYNC else asyncio.to_thread(run_on_thread, r))
        say(id=r.id, value=describe(value))
    except cleat.CleatError as error:
        say(id=r.id, error=vars(error))
    except BaseException as error:
        code = "cancelled" if isinstance(error, asyncio.CancelledError) else "bug"
        say(id=r.id, error={"code": code, "message": repr(error)})
    del calls[r.id]


async def main():
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1000))
    while line := await asyncio.to_thread(sys.stdin.readline):
        request, cancel = json.loads(line), threading.Event()
        r = SimpleNamespace(**request, get=request.get, cancel={} if IS_ASYNC else {"cancel": cancel})
        r.locks, r.grant = clients.get(r.get("client")), grants.get(r.get("token"))
        r.tell = lambda item, call=r.id: say(id=call, item=describe(item))
        task = asyncio.create_task(perform(r))
        calls[r.id] = task.cancel if IS_ASYNC else cancel.set
        # The call begins before the next line can cancel it.
        await asyncio.sleep(0)
    os._exit(0)


asyncio.run(main())
