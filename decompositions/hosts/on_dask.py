"""Agents on Dask workers. Each is shipped and built once; in a round only messages travel.

A team logs its messages. If a worker dies, its agents are built on another, from their briefs or
saved states, and told the same messages again, which brings them back to the same state.
"""

import os
import pickle
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from time import monotonic, sleep
from typing import Any, NamedTuple
from uuid import uuid4

from ...errors import GridclearError, InputError
from ...solvers.registry import SubproblemFailure
from .in_process import Team, timed_answer
from .replay import Past, ReplayLog, saved
from .worker_calls import WorkerCalls, packed

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30  # to wait while the cluster has no worker
_MOST_REBUILDS = 5
_LOCAL_SETTINGS = {
    # Dask has workers hand back freed memory at once, which slows work on arrays by a third.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # Each of these interrupts the agents many times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}

# On a worker: each agent that lives here, and how many calls it has answered.
_resident: dict[tuple[str, int], tuple[Any, int]] = {}


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the cluster at `scheduler`, or of `workers` new processes on this machine."""
    try:
        from dask import config
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            "workers and clusters need the extra `cluster` (pip install distributed)"
        ) from None
    with ExitStack() as stack:
        if not scheduler:
            stack.enter_context(config.set(_LOCAL_SETTINGS))
            stack.enter_context(_environment_kept())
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


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask hands settings to new workers by writing them into this process's environment."""
    from dask import config

    names = {"PYTHONHASHSEED", "__DASK_PARENT_PID"}
    names |= set(config.get("distributed.nanny.pre-spawn-environ"))
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(before)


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
        self._calls = WorkerCalls(client, _serve)
        self._teams: list[_RemoteTeam] = []

    def start(self, factory: Callable[[Any], Any], briefs: Sequence[Any]) -> Team:
        self._teams.append(_RemoteTeam(self.client, self._calls, factory, briefs))
        return self._teams[-1]

    def close(self) -> None:
        for team in self._teams:
            team.log.close()
        if self.client.status == "running":
            self._calls.close()
            self.client.run(_dismiss, [team.name for team in self._teams], on_error="ignore")


class _Errand(NamedTuple):
    """One round's work for one worker. Without a method, the agents save their states."""

    team: str
    turn: int  # how many calls came before
    method: str | None
    messages: dict[int, Any]
    pasts: dict[int, Past]  # of the agents that are new there


class _Failure(NamedTuple):
    error: Exception


class _RemoteTeam:
    def __init__(
        self, client: Any, calls: WorkerCalls, factory: Callable[[Any], Any], briefs: Sequence[Any]
    ) -> None:
        self.name, self.log = uuid4().hex, ReplayLog(factory, briefs)
        self._client, self._calls, self._turns = client, calls, 0
        self._sizes = list(map(getattr(factory, "work_of", _columns_of), briefs))
        self._homes: dict[int, str] = {}

    def call(self, method: str, messages: Sequence[Any]) -> list[Any]:
        try:
            if self.log.full:
                self.log.restart(self._call(None, [None] * len(messages)))
            return self._call(method, messages)
        except GridclearError:
            raise
        except Exception as error:  # Dask's errors for lost workers and schedulers share no base
            raise SubproblemFailure(
                f"the cluster failed: {type(error).__name__}: {error}"
            ) from error

    def _call(self, method: str | None, messages: Sequence[Any]) -> list[Any]:
        turn, logged = self._turns, len(self.log)
        if method is not None:  # first, since workers finish a call even if it is interrupted here
            self.log.add(method, messages)
            self._turns += 1
        replies: dict[int, Any] = {}
        lost: set[str] = set()
        for _ in range(_MOST_REBUILDS):
            waiting = [agent for agent in range(len(messages)) if agent not in replies]
            homeless = [agent for agent in waiting if agent not in self._homes]
            self._homes |= self._places(homeless, lost)
            pasts, errands = self.log.pasts(homeless, logged), {}
            for worker in {self._homes[agent] for agent in waiting}:
                own = {agent: messages[agent] for agent in waiting if self._homes[agent] == worker}
                new = {agent: pasts[agent] for agent in own if agent in pasts}
                errands[worker] = packed(_Errand(self.name, turn, method, own, new))
            answered = self._calls.call(errands)
            lost |= errands.keys() - answered.keys()
            for each in answered.values():
                replies |= pickle.loads(each)
            self._homes = {agent: home for agent, home in self._homes.items() if agent in replies}
            if len(replies) == len(messages):
                timed = [_unless_failed(replies[agent]) for agent in range(len(messages))]
                self.seconds = [seconds for _, seconds in timed]
                return [reply for reply, _ in timed]
        raise SubproblemFailure(f"agents lost their workers {_MOST_REBUILDS} times in one round")

    def _places(self, agents: list[int], lost: Collection[str]) -> dict[int, str]:
        """The largest first, each on the worker with the least to do."""
        if not agents:
            return {}
        loads, places = dict.fromkeys(self._workers(lost), 0), {}
        for agent, worker in self._homes.items():
            if worker in loads:
                loads[worker] += self._sizes[agent]
        for agent in sorted(agents, key=lambda agent: -self._sizes[agent]):
            places[agent] = min(loads, key=loads.__getitem__)
            loads[places[agent]] += self._sizes[agent]
        return places

    def _workers(self, lost: Collection[str]) -> list[str]:
        """The scheduler may list a lost worker for a moment. One that stays listed is alive."""
        began = monotonic()
        while (waited := monotonic() - began) < _WORKER_SECONDS:
            if found := [
                each for each in self._client.nthreads() if each not in lost or waited > 2
            ]:
                return sorted(found)
            sleep(0.1)
        raise SubproblemFailure("the cluster has no workers left")


def _columns_of(brief: Any) -> int:
    return getattr(getattr(brief, "program", None), "size", 1)


def _unless_failed(reply: Any) -> Any:
    if isinstance(reply, _Failure):
        raise reply.error
    return reply


def _serve(request: bytes) -> bytes:
    """On a worker. An agent that is not here, or has missed a call, gives no reply."""
    team, turn, method, messages, pasts = pickle.loads(request)
    replies: dict[int, Any] = {}
    for number, message in messages.items():
        try:
            if number in pasts:
                _resident[team, number] = (pasts[number].relive(), turn)
            agent, answered = _resident.get((team, number), (None, -1))
            if answered != turn:
                continue
            if method is None:
                replies[number] = saved(agent), 0.0
            else:
                _resident[team, number] = (agent, turn + 1)
                replies[number] = timed_answer(agent, method, message)
        except Exception as error:  # it is raised where the call was made
            replies[number] = _Failure(error)
    return packed(replies)


def _warm_up() -> None:
    import_module("...solvers.backends.ipopt", __package__)


async def _dismiss(teams: list[str], dask_worker: Any) -> None:
    """On the agents' own thread: a factorization may be dropped only where it was made."""
    await dask_worker.loop.run_in_executor(dask_worker.executors["actor"], _forget, teams)


def _forget(teams: list[str]) -> None:
    for key in list(_resident):
        if key[0] in teams:
            del _resident[key]
