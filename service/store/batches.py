"""A batch's life: cut, claimed under a lease, and added to the results exactly once."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Connection, insert, select, update

from ..settings import lease_seconds
from . import studies
from .bulk import put, storable_text
from .database import Database, now
from .schema import batch, scenario
from .stopping import next_goal
from .studies import StudyRow

ATTEMPTS = 4
BATCH_SECONDS = 0.6  # of computing, at a study's start
_BATCHES_PER_STEP = 64
_LONGEST = 8  # times the first batch
EXACT = "exact"  # the other kinds of batch are named after the kind of study


@dataclass(frozen=True)
class Claim:
    """A leased batch. Claims are equal if their batches are computed from the same things.

    `uid` tells which study this is, and `replicates` how far it has been extended.
    """

    study_id: int
    study_kind: str
    uid: str
    replicates: int
    scenario_id: int
    kind: str
    start: int = field(compare=False)
    stop: int = field(compare=False)
    owner: str = field(compare=False)
    attempt: int = field(compare=False)

    def row(self) -> ColumnElement[bool]:
        return (
            (batch.c.study_id == self.study_id)
            & (batch.c.scenario_id == self.scenario_id)
            & (batch.c.kind == self.kind)
            & (batch.c.start == self.start)
        )

    def scenario(self) -> ColumnElement[bool]:
        return (scenario.c.study_id == self.study_id) & (scenario.c.scenario_id == self.scenario_id)

    def held(self) -> ColumnElement[bool]:
        """The batch, if no one else has claimed it since."""
        mine = (batch.c.owner == self.owner) & (batch.c.attempts == self.attempt)
        return self.row() & mine & (batch.c.state == "running")


def add_exact(connection: Connection, study_id: int, scenarios: Iterable[int]) -> None:
    row = {"study_id": study_id, "kind": EXACT, "start": 0, "stop": 0, "state": "pending"}
    put(connection, batch, ({**row, "scenario_id": each, "attempts": 0} for each in scenarios))


def claim(
    database: Database, study_id: int, owner: str, serial: int | None, steady: Collection[str] = ()
) -> Claim | None:
    """Lease a waiting batch, or cut a new one. The attempt is counted before any work is done.

    A queue message gives its `serial`. Only the study's latest is honoured, and a claim moves it
    on by one, so duplicates die out. The batches of `steady` kinds of study never grow.
    """
    with database.write(brief=True) as connection:
        found = studies.lock(connection, study_id)
        if found is None or found.state != "open":
            return None
        if serial is not None and (serial != found.serial or not found.on_queue):
            return None
        own, clock = batch.c.study_id == study_id, now(connection)
        expired = own & (batch.c.state == "running") & (batch.c.lease_until < clock)
        reason = "its process died or stopped responding (out of memory, a crash or a kill)"
        if _give_up(connection, study_id, expired, reason):
            return None
        waiting = select(batch).where(own, batch.c.state == "pending")
        row = connection.execute(waiting.order_by(batch.c.scenario_id).limit(1)).first()
        row = row or _cut(connection, found, 1 if found.kind in steady else _LONGEST)
        if row is None:
            return None
        place = (row.scenario_id, row.kind, row.start, row.stop)
        taken = Claim(
            study_id, found.kind, found.uid, found.replicates, *place, owner, row.attempts + 1
        )
        lease = {"owner": owner, "attempts": taken.attempt, "lease_until": clock + lease_seconds()}
        connection.execute(update(batch).where(taken.row()).values(state="running", **lease))
        changes: dict[str, Any] = {
            "active_at": clock,
            "serial": found.serial + (serial is not None),
        }
        if found.rate_since is None:
            changes |= {"rate_since": clock, "rate_done": found.done}
        studies.change(connection, study_id, **changes)
        return taken


def _cut(connection: Connection, found: StudyRow, longest: int) -> Any:
    """The next batch of the scenario that is furthest behind."""
    own = scenario.c.study_id == found.study_id
    query = select(scenario).where(own, scenario.c.cut < scenario.c.goal)
    row = connection.execute(
        query.order_by(scenario.c.cut, scenario.c.scenario_id).limit(1)
    ).first()
    if row is None:
        return None
    index = row.cut // row.batch_size
    # A long study takes longer batches, so that one database can feed more workers.
    length = min(1 + index // _BATCHES_PER_STEP, longest)
    stop = min((index + length) * row.batch_size, row.goal)
    chosen = own & (scenario.c.scenario_id == row.scenario_id)
    connection.execute(update(scenario).where(chosen).values(cut=stop))
    new = {"study_id": found.study_id, "scenario_id": row.scenario_id, "kind": found.kind}
    new |= {"start": row.cut, "stop": stop, "state": "pending", "attempts": 0}
    return connection.execute(insert(batch).returning(batch), new).one()


def _give_up(connection: Connection, study_id: int, which: ColumnElement[bool], why: str) -> bool:
    """End some attempts. Returns whether one was a batch's last, which fails the study."""
    ended = update(batch).where(which).values(state="pending").returning(batch)
    rows = connection.execute(ended).all()
    if not rows:
        return False
    row = max(rows, key=lambda each: each.attempts)
    what = "exact distributions" if row.kind == EXACT else f"replicates {row.start + 1}-{row.stop}"
    error = f"{why} (scenario {row.scenario_id + 1}, {what}, attempt {row.attempts} of {ATTEMPTS})"
    if not studies.has_batch(connection, study_id, "failed"):  # or else that one's reason stands
        studies.change(connection, study_id, last_error=storable_text(error))
    if row.attempts < ATTEMPTS:
        return False
    spent = (batch.c.state == "pending") & (batch.c.attempts >= ATTEMPTS)
    connection.execute(
        update(batch).where(batch.c.study_id == study_id, spent).values(state="failed")
    )
    studies.change(connection, study_id, state="failed")
    return True


def renew(database: Database, taken: Claim) -> None:
    with database.write(brief=True) as connection:
        until = now(connection) + lease_seconds()
        connection.execute(update(batch).where(taken.held()).values(lease_until=until))


def release(database: Database, taken: Claim) -> None:
    """Hand a batch back without counting the attempt."""
    with database.write(brief=True) as connection:
        studies.lock(connection, taken.study_id)
        back = {"state": "pending", "attempts": taken.attempt - 1}
        connection.execute(update(batch).where(taken.held()).values(back))


def fail(database: Database, taken: Claim, reason: str) -> None:
    with database.write(brief=True) as connection:
        studies.lock(connection, taken.study_id)
        _give_up(connection, taken.study_id, taken.held(), reason)


def commit(database: Database, taken: Claim, add: Callable[[Connection], float]) -> bool:
    """Mark the batch done and `add` its results, unless another attempt has done so.

    `add` returns the scenario's largest standard error of a probability. Returns whether that
    called for more replicates.
    """
    with database.write(brief=True) as connection:
        found = studies.lock(connection, taken.study_id)
        finish = update(batch).where(taken.row(), batch.c.state != "done").values(state="done")
        if found is None or found.uid != taken.uid or not connection.execute(finish).rowcount:
            return False
        count = taken.stop - taken.start
        progress = update(scenario).where(taken.scenario()).values(done=scenario.c.done + count)
        done, goal = connection.execute(progress.returning(scenario.c.done, scenario.c.goal)).one()
        largest_se, total, raised = add(connection), found.total, False
        if found.target_se and count and done == goal:
            new_goal = next_goal(done, found.replicates, largest_se, found.target_se)
            values = {"settled": True} if new_goal is None else {"goal": new_goal}
            connection.execute(update(scenario).where(taken.scenario()).values(values))
            total -= found.replicates - done if new_goal is None else 0
            raised = new_goal is not None and new_goal > done
        reopened = _record_progress(connection, found, found.done + count, total)
        return raised or reopened


def _record_progress(connection: Connection, found: StudyRow, done: int, total: int) -> bool:
    """Returns whether a failed study is open again, its failed batch having only been slow."""
    changes = {"done": done, "total": total, "active_at": now(connection)}
    if studies.is_complete(connection, found.study_id, total - done):
        changes |= {"state": "done", "last_error": None}
    elif found.state == "failed" and not studies.has_batch(connection, found.study_id, "failed"):
        changes["state"] = "open"
    studies.change(connection, found.study_id, **changes)
    return changes.get("state") == "open"
