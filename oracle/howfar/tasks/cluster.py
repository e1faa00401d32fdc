"""Running a build's tasks on a Dask cluster that shares the store's file system.

A task's large arrays, the graph above all, travel once: they are saved beside the draft, and each worker
maps them. Workers thus hold nothing that the loss of one could take from the others.
"""

from __future__ import annotations

import io
import pickle
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from howfar.kernels.checkpoints import checkpoint
from howfar.tasks.versions import FINGERPRINT, PROBE, check_version
from howfar.tasks.watch import PATIENCE
from howfar_model.errors import BuildCancelledError, InvalidInputError, UnavailableError

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30
_LARGE_ARRAY = 2**14


@contextmanager
def connect(scheduler: str, scratch: Path) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise InvalidInputError(
            "--scheduler needs Dask. Install howfar with its extra: howfar[cluster]."
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TimeoutError) as error:
        raise UnavailableError(
            f"no Dask scheduler answered at {scheduler} within {_CONNECT_SECONDS} s. Check --scheduler."
        ) from error
    except ValueError as error:
        raise InvalidInputError(
            f"--scheduler {scheduler!r} is not an address like tcp://HOST:8786."
        ) from error
    try:
        cluster = Cluster(client, scratch)
        cluster.check_scheduler()
        cluster.check_workers()
        yield cluster
    except (distributed.KilledWorker, distributed.comm.CommClosedError) as error:
        raise UnavailableError(f"the Dask cluster could not finish the build: {error}") from error
    except distributed.client.FutureCancelledError as error:
        raise UnavailableError(f"the Dask scheduler at {scheduler} dropped the build: {error}") from error
    finally:
        client.close()


class Cluster:
    def __init__(self, client: Any, scratch: Path) -> None:
        self._client, self._scratch = client, scratch
        self._saved: dict[int, str] = {}

    @property
    def count(self) -> int:
        return sum(self._client.nthreads().values())

    def check_scheduler(self) -> None:
        """It unpickles every task."""
        try:
            answer = self._client.run_on_scheduler(eval, PROBE, {})
        except ImportError as error:
            answer = error
        check_version("the Dask scheduler", answer)

    def check_workers(self) -> None:
        self._await_worker()
        for worker, answer in self._client.run(eval, PROBE, {}, on_error="return").items():
            check_version(f"the Dask worker {worker}", answer)
        sees = self._client.run(Path.is_dir, self._scratch, on_error="ignore")
        if blind := [worker for worker, visible in sees.items() if not visible]:
            raise InvalidInputError(
                f"the Dask worker {blind[0]} does not see the store. "
                "Put it on a file system that every worker mounts at the same path."
            )

    @contextmanager
    def results(
        self, task: Callable[[Any], Any], items: Sequence[Any], meanwhile: Callable[[], None] = lambda: None
    ) -> Iterator[Iterable[Any]]:
        parcel = io.BytesIO()
        pickler = pickle.Pickler(parcel)
        pickler.persistent_id = self._save  # type: ignore[method-assign]
        pickler.dump(task)
        run = partial(_run, FINGERPRINT, parcel.getvalue())
        futures = self._client.map(run, items, pure=False, key=uuid.uuid4().hex)
        try:
            yield (self._result(future, meanwhile) for future in futures)
        finally:
            self._client.cancel([future for future in futures if not future.done()])

    def _result(self, future: Any, meanwhile: Callable[[], None]) -> Any:
        while not future.done():
            try:
                future.exception(timeout=PATIENCE)
            except TimeoutError:
                meanwhile()
                self._await_worker()
        if future.status == "error" and not isinstance(future.exception(), BuildCancelledError):
            self.check_workers()  # one that joined since may be the cause
        return future.result()

    def _await_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise UnavailableError(f"the Dask cluster has had no worker for {_WORKER_SECONDS} s.") from error

    def _save(self, value: Any, /) -> str | None:
        if not isinstance(value, np.ndarray) or value.nbytes < _LARGE_ARRAY:
            return None
        if id(value) not in self._saved:
            checkpoint()
            file = self._saved[id(value)] = str(self._scratch / f"array-{uuid.uuid4().hex}.npy")
            np.save(file, value, allow_pickle=False)
            weakref.finalize(value, _forget, self._saved, id(value))
        return self._saved[id(value)]


def _forget(saved: dict[int, str], array: int) -> None:
    """An array that is gone leaves its id to another, and its room on the disk."""
    Path(saved.pop(array)).unlink(missing_ok=True)


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, file: str) -> Any:
        # Copy-on-write, since read-only arrays would make numba compile every kernel a second time.
        return np.asarray(np.load(file, mmap_mode="c"))


def _run(fingerprint: str, parcel: bytes, item: Any) -> Any:
    check_version("a Dask worker", fingerprint)
    return _Unpacker(io.BytesIO(parcel)).load()(item)
