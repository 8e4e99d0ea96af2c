"""What `lock` does around a block of code, as far as threads and asyncio do it alike."""

from __future__ import annotations

from contextvars import ContextVar
from typing import NamedTuple

from ._errors import invalid
from ._grant import GrantFacts
from ._hold import Hold
from ._types import AcquireOptions


class Block(NamedTuple):
    runner: object
    """The thread or the task that has entered it. A task that it starts inherits its context, and is not inside."""
    grant: GrantFacts
    hold: Hold


_blocks: ContextVar[tuple[Block, ...]] = ContextVar("cleat_blocks", default=())


def check_options(options: AcquireOptions) -> None:
    if options.get("as_") is not None:
        raise invalid("A grant with as_ outlives its caller, so only acquire takes it.")


def enter(block: Block) -> None:
    # A block whose `lock` object is gone has been left.
    _blocks.set((*(other for other in _blocks.get() if other.hold.block and other.hold.block()), block))


def leave(block: Block) -> None:
    _blocks.set(tuple(other for other in _blocks.get() if other is not block))


def innermost_grant() -> GrantFacts | None:
    return next((block.grant for block in reversed(_blocks.get())), None)


def tokens_held_by(runner: object) -> list[str]:
    """An acquire names these, so that it fails with `deadlock` where it would wait in a cycle."""
    holds = [block.hold for block in _blocks.get() if block.runner is runner]
    return [hold.reply["token"] for hold in holds if not hold.is_inherited and hold.remaining() > 0]


def take_own(blocks: list[Block], runner: object) -> Block:
    """Several runners may be inside one `lock` object. A framework may also leave a block on another than entered."""
    block = next((block for block in blocks[::-1] if block.runner is runner), blocks[-1])
    blocks.remove(block)
    leave(block)
    return block
