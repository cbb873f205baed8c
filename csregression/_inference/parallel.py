"""Running seeded replicates through joblib. Knows no model."""

import sys
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from csregression._arrays import Floats, chunk_slices

Replicate = Callable[[np.random.Generator], Floats]

#: A task handles about this many rows in all: long enough to outweigh its
#: dispatch, short enough that the bar moves and an interrupt is felt.
_ROWS_PER_TASK = 100_000
_MOST_IN_A_TASK = 50
_FEWEST_TASKS = 16


@dataclass(frozen=True)
class Schedule:
    """How many replicates to run, from which seed, and where."""

    reps: int
    rng: np.random.Generator
    n_jobs: int | None
    progress: bool | None

    def run(self, replicate: Replicate, rows: int) -> Floats:
        """Stack the results of the replicates, each of which handles about ``rows`` rows.

        Replicate i has its own stream, so the results do not depend on who runs it.
        """
        seed = int(self.rng.integers(2**63))
        task_size = min(_ROWS_PER_TASK // rows, _MOST_IN_A_TASK, self.reps // _FEWEST_TASKS)
        tasks = chunk_slices(self.reps, max(1, task_size))
        results = []
        with progress_bar(self.reps, self.progress) as bar:
            for batch in _dispatch(replicate, seed, tasks, self.n_jobs):
                results.append(batch)
                bar.update(len(batch))
        return np.concatenate(results)


def progress_bar(total: int, progress: bool | None) -> Any:
    """Return a tqdm bar. By default it shows only for long work in a terminal or a notebook."""
    from tqdm import tqdm

    if progress is not None:
        return tqdm(total=total, disable=not progress)
    return tqdm(total=total, disable=not _is_watched(), delay=1, leave=False)


def with_progress(items: Any, total: int | None = None) -> Generator[Any, None, None]:
    """Yield the ``items``, with a bar if that takes long in a terminal or a notebook."""
    if not _is_watched():
        yield from items
        return
    with progress_bar(len(items) if total is None else total, None) as bar:
        for item in items:
            yield item
            bar.update()


def _is_watched() -> bool:
    """Whether someone would see a bar."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _dispatch(
    replicate: Replicate, seed: int, tasks: list[slice], n_jobs: int | None
) -> Iterator[Floats]:
    """Run the tasks on joblib's active backend, and yield their results in order."""
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    shared: Any = replicate
    if type(backend).__name__ == "DaskDistributedBackend" and joblib.effective_n_jobs(n_jobs) > 1:
        # As a task's result the data is sent once, and the scheduler can make it
        # again if its worker dies. Scattered data would be lost with the worker.
        shared = backend.client.submit(_Constant(replicate), pure=False)
    lazily = getattr(backend, "supports_return_generator", False)
    parallel = joblib.Parallel(n_jobs, return_as="generator" if lazily else "list")
    yield from parallel(joblib.delayed(_run_task)(shared, seed, task) for task in tasks)


class _Constant:
    """A task that returns an object, which Dask is not to look inside."""

    def __init__(self, value: Replicate) -> None:
        self.value = value

    def __call__(self) -> Replicate:
        """Return the object."""
        return self.value


def _run_task(replicate: Replicate, seed: int, task: slice) -> Floats:
    """Run some consecutive replicates, each on the random stream of its own number."""
    numbers = range(task.start, task.stop)
    return np.array([replicate(np.random.default_rng([seed, number])) for number in numbers])
