"""A batch's life: cut, claimed under a lease, and added to the results exactly once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, insert, select, update

from ..settings import lease_seconds
from . import studies
from .bulk import put, storable_text
from .database import Database, now
from .schema import batch, scenario
from .studies import StudyRow

ATTEMPTS = 4
_BATCHES_PER_STEP = 64
_LONGEST = 8  # times the first batch
EXACT = "exact"  # the other kinds of batch are named after the kind of study


@dataclass(frozen=True)
class Claim:
    """`uid` and `replicates` tell a cache which study this is, and how far it was extended."""

    study_id: int
    uid: str
    replicates: int
    scenario_id: int
    kind: str
    start: int
    stop: int
    owner: str
    attempt: int

    def row(self) -> ColumnElement[bool]:
        return (
            (batch.c.study_id == self.study_id)
            & (batch.c.scenario_id == self.scenario_id)
            & (batch.c.kind == self.kind)
            & (batch.c.start == self.start)
        )

    def held(self) -> ColumnElement[bool]:
        """The batch, if no one else has claimed it since."""
        mine = (batch.c.owner == self.owner) & (batch.c.attempts == self.attempt)
        return self.row() & mine & (batch.c.state == "running")


def add_exact(connection: Connection, study_id: int, scenarios: Iterable[int]) -> None:
    row = {"study_id": study_id, "kind": EXACT, "start": 0, "stop": 0, "state": "pending"}
    put(connection, batch, ({**row, "scenario_id": each, "attempts": 0} for each in scenarios))


def claim(database: Database, study_id: int, owner: str, serial: int | None) -> Claim | None:
    """Lease a waiting batch, or cut a new one. The attempt is counted before any work is done.

    A queue message gives its `serial`. Only the study's latest is honoured, and a claim moves it
    on by one, so duplicates die out.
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
        row = row or _cut(connection, found)
        if row is None:
            return None
        place = (row.scenario_id, row.kind, row.start, row.stop)
        taken = Claim(study_id, found.uid, found.replicates, *place, owner, row.attempts + 1)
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


def _cut(connection: Connection, found: StudyRow) -> Any:
    """The next batch of the scenario that is furthest behind."""
    own = scenario.c.study_id == found.study_id
    query = select(scenario).where(own, scenario.c.cut < scenario.c.goal)
    row = connection.execute(
        query.order_by(scenario.c.cut, scenario.c.scenario_id).limit(1)
    ).first()
    if row is None:
        return None
    index = row.cut // row.batch_size
    # A long study takes longer batches, so that one database can feed more workers. RAGE keeps
    # every estimate, so its batches are sized by memory.
    length = 1 if found.kind == "rage" else min(1 + index // _BATCHES_PER_STEP, _LONGEST)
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
        chosen = (scenario.c.study_id == taken.study_id) & (
            scenario.c.scenario_id == taken.scenario_id
        )
        progress = update(scenario).where(chosen).values(done=scenario.c.done + count)
        done, goal = connection.execute(progress.returning(scenario.c.done, scenario.c.goal)).one()
        largest_se, total, more = add(connection), found.total, False
        if found.target_se and count and done == goal:
            if largest_se <= found.target_se and done == studies.next_rung(done - 1):
                connection.execute(update(scenario).where(chosen).values(settled=True))
                total -= found.replicates - done
            elif more := done < found.replicates:
                goal = min(studies.next_rung(done), found.replicates)
                connection.execute(update(scenario).where(chosen).values(goal=goal))
        changes = {"done": found.done + count, "total": total, "active_at": now(connection)}
        if studies.is_complete(connection, taken.study_id, total - changes["done"]):
            changes |= {"state": "done", "last_error": None}
        elif found.state == "failed" and not studies.has_batch(
            connection, taken.study_id, "failed"
        ):
            changes["state"], more = "open", True  # the batch was only slow
        studies.change(connection, taken.study_id, **changes)
        return more
