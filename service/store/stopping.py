"""When a scenario with a `target_se` has had enough replicates."""

_FIRST_RUNG = 1000


def next_rung(replicates: int) -> int:
    """Precision is judged only at 1,000, 1,500, 2,000, 3,000, 4,000, 6,000 … replicates, so that
    where a scenario stops depends on nothing but its draws.
    """
    rung = _FIRST_RUNG
    while rung <= replicates:
        if rung * 3 // 2 > replicates:
            return rung * 3 // 2
        rung *= 2
    return rung


def next_goal(done: int, ceiling: int, se: float, target_se: float) -> int | None:
    """How far a scenario that has reached its goal must go now; None if it is precise enough."""
    on_a_rung = done == next_rung(done - 1)
    return None if on_a_rung and se <= target_se else min(next_rung(done), ceiling)
