import asyncio
import time

PATIENCE_S = 45


def _what(condition):
    code = getattr(condition, "__code__", None)
    return f"{code.co_filename}:{code.co_firstlineno}" if code else repr(condition)


def wait_for(condition, seconds=PATIENCE_S):
    """The condition's first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"never came true: {_what(condition)}"
        time.sleep(0.01)
    return result


async def until(condition, seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"never came true: {_what(condition)}"
        await asyncio.sleep(0.005)
    return result
