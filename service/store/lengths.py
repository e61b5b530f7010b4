"""How much work one claim takes, so that the database is not the limit."""

from .batches import BATCH_SECONDS

MOST_BATCHES = 16  # in one claim

_BATCHES_PER_STEP = 64
_LONGEST_ALONE = 8
_LONGEST = 64
_SECONDS_PER_WORKER = 0.1  # so that a study makes about ten claims a second, however many work


def length(cut: int, left: float, workers: int) -> int:
    """The length of a scenario's next batch. All three lengths are in units of its `batch_size`.

    It grows with what is `cut` already, and with the workers on the study. But near the end, a
    worker takes at most half its share of what is `left`, so that all finish together.
    """
    for_age = min(1 + cut // _BATCHES_PER_STEP, _LONGEST_ALONE)
    for_crowd = min(workers * _SECONDS_PER_WORKER / BATCH_SECONDS, left / (2 * workers), _LONGEST)
    return max(for_age, int(for_crowd))


def bundle_seconds(workers: int) -> float:
    """Short batches are claimed together, up to this much computing."""
    return max(BATCH_SECONDS, workers * _SECONDS_PER_WORKER / 2)
