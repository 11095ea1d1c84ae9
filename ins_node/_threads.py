"""Work on a second core, such as reading and writing beside the navigator."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_DEPTH = 3  # blocks under way: enough to even out their costs, and little memory


def ahead(items: Iterator[_Item]) -> Generator[_Item, None, None]:
    """The same items, made on another thread. None of them may be None."""
    # The first can take a search of the whole file, which Ctrl-C can stop only on this thread.
    item, thread = next(items, None), ThreadPoolExecutor(1)
    try:
        coming = deque(thread.submit(next, items, None) for _ in range(_DEPTH))
        while item is not None:
            yield item
            item = coming.popleft().result()
            coming.append(thread.submit(next, items, None))
    finally:
        thread.shutdown(cancel_futures=True)


class Behind:
    """Makes calls in order on another thread. A fault comes out of a later call, or of `close`."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()

    def call(self, function: Callable[..., None], *arguments: Any) -> None:
        if len(self._pending) == _DEPTH:
            self._pending.popleft().result()
        self._pending.append(self._thread.submit(function, *arguments))

    def close(self) -> None:
        with self._thread:
            while self._pending:
                self._pending.popleft().result()
