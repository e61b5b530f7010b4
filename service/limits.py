"""The sizes past which varcomp refuses a request. docs/limits.md lists them for users."""

from .errors import InputError

DATA_FILE_BYTES = 1 << 30
STUDY_FILE_BYTES = 16 << 20
DATA_ROWS = 20_000_000
DATA_COLUMNS = 20_000
WORKSHEET_CELLS = 25_000_000
NAME_LENGTH = 200
MISSING_CODES = 100
SEPARATE_FITS = 5_000

MODEL_LENGTH = 10_000
MODEL_TERMS = 20
MODEL_FACTORS = 10
MODEL_BRACKETS = 20

PATTERN_CELLS = 2_000_000
STUDY_CELLS = 20_000_000
OBSERVATIONS = 10**12
GENERATED_OBSERVATIONS = 20_000_000
TABLE_SIZE = 10_000
DENSE_LEVELS = 6_000

SCENARIOS = 100_000
INTERVALS = 10_000
HISTOGRAM_ROWS = 100_000_000
REPLICATES = 10**12
STREAMS = 1_000_000
QUANTITIES = 50
SMALLEST_WEIGHT = 1e-30
LARGEST_WEIGHT = 1e30
SMALLEST_VARIANCE = 1e-60
LARGEST_VARIANCE = 1e60

EXACT_SIDE = 8_000
EXACT_SIDE_BY_DEFAULT = 4_000
EXACT_SECONDS_BY_DEFAULT = 120

RAGE_SAMPLE_VALUES = 20_000_000
RAGE_ESTIMATES = 50_000_000
RAGE_SERIES = 10_000
RAGE_DEGREE = 10


def require(count: float, limit: float, what: str) -> None:
    """Refuse `count` of `what` if that is more than `limit`."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 10**18 else "over 10^18"
        raise InputError(f"{shown} {what} is past the limit of {limit:,.0f}")
