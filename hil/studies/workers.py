"""Where cases run: in local processes, or on a Dask cluster. Only a few are in flight at a time."""

import contextlib
import functools
import itertools
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from multiprocessing.process import BaseProcess
from typing import Any, NoReturn

import psutil

from hil.extras import require
from hil.interruption import Interruption
from hil.process_tree import family_of, kill_all
from hil.studies.cases import Job, Outcome, crashed, fly
from protocol.errors import GyrostatError, InputError, LinkError

# Takes named jobs, and yields each name with its outcome, in whatever order they finish.
Workers = Callable[[Iterable[tuple[Any, Job]]], Iterator[tuple[Any, Outcome]]]

_DIED = "its worker process died"
_CLUSTER_TIMEOUT = 20  # s
_GRACE = 4.0  # s for a worker to end its flight
_LONGEST_WAIT = 0.25  # s, since a signal that comes just as a wait begins is not acted on until it ends
_OF_THE_TERMINAL = [getattr(signal, name) for name in ("SIGINT", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]

_flying = threading.Event()  # in a worker


@contextlib.contextmanager
def workers(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    if count is not None and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    with contextlib.closing(_Cluster(scheduler) if scheduler else _Processes(count or _cores())) as pool:
        yield pool.run


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Processes:
    """Each process is a pool of its own, so that a crash is pinned on the one case that it was running."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._scratch = tempfile.TemporaryDirectory(prefix="gyrostat-", ignore_cleanup_errors=True)
        self._others = set(multiprocessing.active_children())  # which are not its to end
        self._idle: list[futures.ProcessPoolExecutor] = []

    def run(self, jobs: Iterable[tuple[Any, Job]]) -> Iterator[tuple[Any, Outcome]]:
        waiting = iter(jobs)
        flying: dict[futures.Future[Outcome], tuple[Any, Job, futures.ProcessPoolExecutor, bool]] = {}

        def start(name: Any, job: Job, retried: bool = False) -> None:
            with _terminal_signals_held():
                pool = self._idle.pop() if self._idle else self._new_pool()
            try:
                with _terminal_signals_held():
                    flying[pool.submit(_fly_until_told, job)] = name, job, pool, retried
            except futures.BrokenExecutor:  # it died while idle
                start(name, job, retried)

        for name, job in itertools.islice(waiting, self._count):
            start(name, job)
        while flying:
            for future in futures.wait(flying, _LONGEST_WAIT, return_when=futures.FIRST_COMPLETED).done:
                name, job, pool, retried = flying.pop(future)
                died = isinstance(future.exception(), futures.BrokenExecutor)
                if not died:
                    self._idle.append(pool)
                elif not retried:  # perhaps it was killed from outside
                    start(name, job, retried=True)
                    continue
                for following in itertools.islice(waiting, 1):
                    start(*following)
                yield name, crashed(_DIED) if died else future.result()

    def close(self) -> None:
        """A worker is first told to end its flight, so that the user's code is ended as it is in any run."""
        processes = [process for process in multiprocessing.active_children() if process not in self._others]
        families = _families(processes)  # now, since a worker that dies leaves its children to nobody
        try:
            for process in processes:
                process.terminate()
            deadline = time.perf_counter() + _GRACE
            for process in processes:
                process.join(max(0.0, deadline - time.perf_counter()))
        finally:
            kill_all(families + _families(processes))
            self._scratch.cleanup()

    def _new_pool(self) -> futures.ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        return futures.ProcessPoolExecutor(1, context, _serve_parent, (self._scratch.name,))


@contextlib.contextmanager
def _terminal_signals_held() -> Iterator[None]:
    """A process that is started meanwhile has them held too, until it is ready to deal with them."""
    if sys.platform == "win32":
        yield
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _OF_THE_TERMINAL)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _families(processes: list[BaseProcess]) -> list[psutil.Process]:
    return [member for one in processes if one.pid and one.is_alive() for member in family_of(one.pid)]


def _serve_parent(scratch: str) -> None:
    """Set a worker up. Its temporary files go in the parent's folder, so that none is left even if it crashes."""
    tempfile.tempdir = scratch
    for number in _OF_THE_TERMINAL:  # which are the parent's to act on
        signal.signal(number, lambda number, frame: None)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _OF_THE_TERMINAL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        if _flying.is_set():
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(_GRACE)
        _leave()


def _fly_until_told(job: Job) -> Outcome:
    """SIGTERM ends an idle worker at once, and a busy one when it has closed what its flight had opened."""
    usual_hook = sys.unraisablehook
    interruption = Interruption("SIGTERM", once=True)
    _flying.set()
    try:
        return fly(job)
    finally:
        if interruption.came:
            _leave()
        _flying.clear()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        sys.unraisablehook = usual_hook


def _leave() -> NoReturn:
    """If the parent has been killed, the last worker to go finds the temporary folder empty, and removes it."""
    parent = multiprocessing.parent_process()
    if parent and not parent.is_alive():
        with contextlib.suppress(OSError):
            os.rmdir(tempfile.gettempdir())
    os._exit(1)


class _Cluster:
    def __init__(self, address: str) -> None:
        require("cluster")
        import distributed

        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        try:
            self._client: Any = distributed.Client(address, timeout=_CLUSTER_TIMEOUT / 4)
        except (OSError, ValueError) as error:
            raise LinkError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def run(self, jobs: Iterable[tuple[Any, Job]]) -> Iterator[tuple[Any, Outcome]]:
        import distributed

        waiting = iter(jobs)
        flying: dict[Any, Any] = {}
        try:
            while True:
                self._client.wait_for_workers(1, timeout=_CLUSTER_TIMEOUT)
                room = 2 * sum(self._client.nthreads().values()) - len(flying)
                for name, job in itertools.islice(waiting, max(room, 0)):
                    flying[self._client.submit(functools.partial(fly, job), pure=False)] = name
                if not flying:
                    return
                with contextlib.suppress(TimeoutError):
                    distributed.wait(list(flying), timeout=1, return_when="FIRST_COMPLETED")
                for future in [future for future in flying if future.done()]:
                    died = isinstance(future.exception(), distributed.KilledWorker)
                    yield flying.pop(future), crashed(_DIED) if died else future.result()
        except GyrostatError:
            raise
        except (Exception, futures.CancelledError) as error:
            raise LinkError(
                f"the Dask cluster at {self._address} failed ({type(error).__name__}: {error}). "
                "It needs running workers "
                "that have this version of Gyrostat. Results so far are saved; run the same command to go on"
            ) from None

    def close(self) -> None:
        self._client.close()
