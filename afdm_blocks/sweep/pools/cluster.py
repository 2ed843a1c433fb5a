"""Workers behind a Dask scheduler."""

import logging
import time
from contextlib import suppress
from typing import Any

from afdm_blocks.runtime import RunError
from afdm_blocks.sweep.job import Job, measure_packed
from afdm_blocks.sweep.pools.base import Pending

#: Seconds to wait for the scheduler, and between counts of its workers.
_TIMEOUT = 10
_COUNT_PERIOD = 1.0


class Cluster:
    """A `Pool` that follows workers as they come and go. Dask reruns the jobs of a lost one."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ValueError(
                'a scheduler needs Dask: in the folder of afdm-blocks, run pip install ".[dask]"'
            ) from None
        self._name = f"The Dask scheduler at {address}"
        try:
            # A client that is given a malformed address hangs at exit, and then logs a traceback.
            scheme, place = distributed.comm.parse_address(address)
            if scheme in ("tcp", "tls"):
                distributed.comm.parse_host_port(place)
            self._client: Any = distributed.Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise ValueError(
                f"no Dask scheduler answers at {address!r} ({error}): start one with "
                "`dask scheduler`, and give its address as tcp://HOST:PORT"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._workers, self._counted = 0, -_COUNT_PERIOD

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted >= _COUNT_PERIOD:
            self._check()
            try:
                self._workers = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(self._name, "was lost") from error
            self._counted = time.monotonic()
        return self._workers

    @property
    def slots(self) -> int:
        return 2 * self.workers

    def submit(self, job: Job) -> Pending:
        self._check()
        pending: Pending = self._executor.submit(measure_packed, *job.pack())
        return pending

    def close(self) -> None:
        # A client that is trying to reach a lost scheduler logs a traceback when it is closed.
        logger = logging.getLogger("distributed.client")
        was_disabled, logger.disabled = logger.disabled, True
        with suppress(Exception):
            self._executor.shutdown(wait=False)
        with suppress(Exception):
            self._client.close(timeout=_TIMEOUT)
        logger.disabled = was_disabled

    def _check(self) -> None:
        if self._client.status != "running":
            raise RunError(self._name, "was lost")
