"""Spread tasks over threads or any executor, sending the problem to each worker only once."""

import os
import pickle
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from typing import Any

from threadpoolctl import ThreadpoolController

from pp_sdp.checks import check_count
from pp_sdp.errors import InputError, StudyWarning

Workers = int | Executor | None

_KEPT_CONTEXTS = 4
_WAIT_S = 10  # for a result, before a cluster is asked whether it has workers; one that restarts is back sooner
_contexts: dict[str, Any] = {}  # on a worker: what it has been sent, by key
_host = uuid.uuid4().hex


@dataclass(frozen=True)
class _Missing:
    """This is the answer of a worker that does not hold the context."""

    worker: str


class Pool:
    """Call `function(context, *task)`. A task's result must depend on nothing else, so it may run anywhere."""

    def __init__(self, context: Any, executor: Executor | None) -> None:
        self.context = context
        self._executor = executor
        self._key = uuid.uuid4().hex
        self._attempts = count()

    def map(self, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[Any]:
        """Return the results, in the order of the tasks."""
        if self._executor is None or len(tasks) < 2:
            return (function(self.context, *task) for task in tasks)
        if isinstance(self._executor, ThreadPoolExecutor):
            return self._executor.map(lambda task: function(self.context, *task), tasks)
        return self._remote(self._executor, function, tasks)

    @cached_property
    def _payload(self) -> bytes:
        return zlib.compress(pickle.dumps(self.context), 1)

    def _remote(self, executor: Executor, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[Any]:
        running: dict[Future, tuple[int, str | None]] = {}  # the task, and the worker for whom it carries the context
        results: dict[int, Any] = {}
        given = 0

        def submit(index: int, lacks_context: str | None) -> None:
            if lacks_context in {worker for _, worker in running.values()}:
                lacks_context = None  # one is on its way already
            # Dask reuses the result of a call that it has seen, so each attempt is numbered.
            attempt = next(self._attempts)
            payload = self._payload if lacks_context else None
            future = executor.submit(_run, self._key, payload, attempt, function, _Task(tasks[index]))
            running[future] = index, lacks_context

        try:
            for index in range(len(tasks)):
                submit(index, None)
            while given < len(tasks):
                done = wait(running, _WAIT_S, FIRST_COMPLETED).done
                if not done and _has_no_workers(executor):
                    raise BrokenExecutor
                for future in done:
                    index, _ = running.pop(future)
                    result = future.result()
                    if isinstance(result, _Missing):
                        submit(index, result.worker)
                    else:
                        results[index] = result
                while given in results:
                    yield results.pop(given)
                    given += 1
        except BrokenExecutor:
            message = "The workers broke down or have all left, so the run goes on without them."
            warnings.warn(message, StudyWarning, stacklevel=2)
            self._executor = None
            yield from self.map(function, tasks[given:])
        finally:
            for future in running:
                future.cancel()


def _has_no_workers(executor: Executor) -> bool:
    """Tell whether this is a Dask cluster without workers, whose tasks would wait for ever."""
    client = getattr(executor, "_client", None)
    return client is not None and not client.nthreads()


class _Task:
    """Keep Dask from looking for its own keys and calls inside the arguments."""

    def __init__(self, arguments: tuple) -> None:
        self.arguments = arguments


def _run(key: str, payload: bytes | None, attempt: int, function: Callable[..., Any], task: _Task) -> Any:
    context = _contexts.get(key)
    if context is None:
        if payload is None:
            return _Missing(f"{_host}-{os.getpid()}")
        context = _contexts[key] = pickle.loads(zlib.decompress(payload))
        for old in list(_contexts)[:-_KEPT_CONTEXTS]:
            _contexts.pop(old, None)
    with _blas().limit(limits=1):
        return function(context, *task.arguments)


@cache
def _blas() -> ThreadpoolController:
    """Return the controller of BLAS's threads. On our small matrices they only wait for each other."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def executor_for(workers: Workers) -> Iterator[Executor | None]:
    """Yield the user's executor, or one for a count. HiGHS lets go of Python's lock, so threads serve."""
    if hasattr(workers, "get_executor"):
        raise InputError("workers is a Dask client. Give client.get_executor().")
    own = None
    if not isinstance(workers, Executor | None) and check_count("workers", workers, 1) > 1:
        own = ThreadPoolExecutor(workers)
    try:
        with _blas().limit(limits=1):
            yield workers if isinstance(workers, Executor) else own
    finally:
        if own is not None:
            own.shutdown(cancel_futures=True)
