"""Run a study's jobs on a Dask cluster that shares no disk with the user."""

import logging
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from copy import copy
from importlib import import_module
from typing import Any

from ocbf_traci.errors import InputError, RunError
from ocbf_traci.study.inputs import Parcel, versions
from ocbf_traci.study.process import Job, Outcome, run_remotely

CONNECT_TIMEOUT_S = 5


def check_address(address: str) -> None:
    """Refuse at once what Dask would take long to refuse."""
    try:
        import_module("distributed.comm").get_address_host_port(address, strict=False)
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'ocbf-traci[dask]'") from None
    except ValueError:
        raise InputError(f"--scheduler {address} is no address; write tcp://HOST:8786") from None


def run_on_cluster(
    jobs: Sequence[Job], parcel: Parcel, address: str, tell: Callable[[str], None]
) -> Generator[Outcome, None, None]:
    """Outcomes as they come. The scheduler gives a lost worker's runs to the others."""
    distributed = import_module("distributed")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report its failures ourselves
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise RunError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
            "or leave out --scheduler to run on this machine"
        ) from None
    with client:
        try:
            yield from _gather(distributed, client, jobs, parcel, tell)
        except (CancelledError, OSError):
            raise RunError(f"the Dask scheduler at {address} went away; start it again") from None


def _gather(
    distributed: Any, client: Any, jobs: Sequence[Job], parcel: Parcel, tell: Callable[[str], None]
) -> Generator[Outcome, None, None]:
    workers = set(client.nthreads())
    if not workers:
        tell(f"Waiting for a worker. Start one with: dask worker {client.scheduler.address}")
    # As a task, not as scattered data, the parcel outlives the worker that holds it.
    shipped = client.submit(copy, parcel, pure=False)
    runs = {
        client.submit(run_remotely, job, shipped, versions(), pure=False, priority=-k): job.run
        for k, job in enumerate(jobs)
    }
    for future in distributed.as_completed(runs, loop=client.loop):
        yield _outcome(runs.pop(future), future)
        future.release()
        present = set(client.nthreads())
        for lost in sorted(workers - present):
            tell(f"The worker at {lost} is gone. Its runs go to the others.")
        workers = present


def _outcome(run: str, future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except CancelledError:
        raise
    except Exception as error:  # Dask raises here whatever went wrong on the worker
        return Outcome(run, f"{type(error).__name__} on the cluster: {error}")
    return outcome
