"""Agents on Dask workers. Each is shipped and built once; in a round only messages travel.

A team logs its messages. If a worker dies, its agents are built on another and told the same
messages again, which brings them back to the same state.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from time import monotonic
from typing import Any
from uuid import uuid4

from ..errors import GridclearError, InputError
from ..solvers.registry import SubproblemFailure
from .hosts import Team, answer

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30  # to wait while the cluster has no worker
_MOST_REBUILDS = 5

Logged = tuple[str, Sequence[Any]]

# On a worker: each agent that lives here, and how many calls it has answered.
_resident: dict[tuple[str, int], tuple[Any, int]] = {}


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the cluster at `scheduler`, or of `workers` new processes on this machine."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            "workers and clusters need the extra `cluster` (pip install distributed)"
        ) from None
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=50,
            )
        )
        try:
            client = Client(target, timeout=_CONNECT_SECONDS if scheduler else 60)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            client.run(_warm_up)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {scheduler} has no workers") from None
        except Exception as error:  # whatever a worker's import raises
            raise InputError(
                f"the workers cannot load gridclear; is it installed there? ({error})"
            ) from None
        yield client


def results_of(client: Any, futures: list[Any], every: bool = True) -> list[Any]:
    """Wait for all futures or the first, and return the finished ones. Never waits on nobody."""
    from distributed import wait

    staffed = monotonic()
    while True:
        try:
            return list(wait(futures, 2, "ALL_COMPLETED" if every else "FIRST_COMPLETED").done)
        except TimeoutError:
            if client.nthreads():
                staffed = monotonic()
            elif monotonic() - staffed > _WORKER_SECONDS:
                raise SubproblemFailure("the cluster has no workers left") from None


class DaskHost:
    def __init__(self, client: Any) -> None:
        self.client, self.width = client, len(client.nthreads())
        self._teams: list[str] = []

    def start(self, factory: Callable[[Any], Any], briefs: Sequence[Any]) -> Team:
        self._teams.append(uuid4().hex)
        return _RemoteTeam(self.client, self._teams[-1], factory, briefs)

    def close(self) -> None:
        if self.client.status == "running":
            self.client.run(_dismiss, self._teams, on_error="ignore")


class _RemoteTeam:
    def __init__(
        self, client: Any, name: str, factory: Callable[[Any], Any], briefs: Sequence[Any]
    ) -> None:
        self._client, self._name, self._factory, self._briefs = client, name, factory, briefs
        self._log: list[Logged] = []
        self._homes: dict[int, str] = {}

    def call(self, method: str, messages: Sequence[Any]) -> list[Any]:
        try:
            replies = self._call(method, messages)
        except GridclearError:
            raise
        except Exception as error:  # Dask's errors for lost workers and schedulers share no base
            raise SubproblemFailure(
                f"the cluster failed: {type(error).__name__}: {error}"
            ) from error
        self._log.append((method, messages))
        return [replies[agent] for agent in range(len(messages))]

    def _call(self, method: str, messages: Sequence[Any]) -> dict[int, Any]:
        replies: dict[int, Any] = {}
        for _ in range(_MOST_REBUILDS):
            waiting = [agent for agent in range(len(messages)) if agent not in replies]
            homeless = [agent for agent in waiting if agent not in self._homes]
            work: dict[str, dict[int, Any]] = {}
            for agent, worker in (self._homes | self._places(homeless)).items():
                if agent in waiting:
                    past = self._past(agent) if agent in homeless else None
                    work.setdefault(worker, {})[agent] = (messages[agent], past)
            futures = [
                # If that worker is gone, Dask runs the task on another, which reports it unknown.
                self._client.submit(
                    _Errand(self._name, len(self._log), method, jobs),
                    workers=[worker],
                    allow_other_workers=True,
                    pure=False,
                    key=f"gridclear-{uuid4().hex}",
                )
                for worker, jobs in work.items()
            ]
            results_of(self._client, futures)
            for agent in waiting:
                self._homes.pop(agent, None)
            for worker, answered in self._client.gather(futures):
                if isinstance(answered, GridclearError):
                    raise answered
                replies |= answered
                self._homes |= dict.fromkeys(answered, worker)
            if len(replies) == len(messages):
                return replies
        raise SubproblemFailure(f"agents lost their workers {_MOST_REBUILDS} times in one round")

    def _past(self, agent: int) -> tuple[Any, ...]:
        calls = [(method, messages[agent]) for method, messages in self._log]
        return self._factory, self._briefs[agent], calls

    def _places(self, agents: list[int]) -> dict[int, str]:
        """The largest first, each on the worker with the least to do."""
        if not agents:
            return {}
        self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        sizes = [getattr(getattr(brief, "program", None), "size", 1) for brief in self._briefs]
        loads = dict.fromkeys(sorted(self._client.nthreads()), 0)
        for agent, worker in self._homes.items():
            if worker in loads:
                loads[worker] += sizes[agent]
        places = {}
        for agent in sorted(agents, key=lambda agent: -sizes[agent]):
            places[agent] = min(loads, key=loads.__getitem__)
            loads[places[agent]] += sizes[agent]
        return places


class _Errand:
    """One round's work for one worker. As a callable, Dask leaves its contents alone."""

    def __init__(self, team: str, turn: int, method: str, jobs: dict[int, Any]) -> None:
        self.team, self.turn, self.method, self.jobs = team, turn, method, jobs

    def __call__(self) -> tuple[str, dict[int, Any] | GridclearError]:
        from distributed import get_worker

        try:
            return get_worker().address, dict(self._replies())
        except GridclearError as error:  # returned, so that Dask does not log it as a crash
            return get_worker().address, error

    def _replies(self) -> Iterator[tuple[int, Any]]:
        for number, (message, past) in self.jobs.items():
            agent, turn = _resident.get((self.team, number), (None, -1))
            if past is not None:
                factory, brief, calls = past
                agent = factory(brief)
                for method, earlier in calls:
                    answer(agent, method, earlier)
            elif turn != self.turn:
                continue
            reply = answer(agent, self.method, message)
            _resident[self.team, number] = (agent, self.turn + 1)
            yield number, reply


def _warm_up() -> None:
    import_module("..solvers.ipopt", __package__)


def _dismiss(teams: list[str]) -> None:
    for key in [key for key in _resident if key[0] in teams]:
        del _resident[key]
