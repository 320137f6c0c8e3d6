"""The result of a look at a window: what `audit --json` prints and the verdict topic carries."""

from typing import Literal

import msgspec

from monitor.errors import InputError

RESULT_VERSION = 1

Verdict = Literal["violation", "compliant", "inconclusive"]
Look = Literal["scheduled", "trigger", "close"]


class Caveat(msgspec.Struct, frozen=True):
    code: str
    message: str


class Move(msgspec.Struct, frozen=True):
    """A transition, with its mean rate over users in each feed."""

    source: str = msgspec.field(name="from")
    target: str = msgspec.field(name="to")
    filtered: float
    reference: float


class NamedUser(msgspec.Struct, frozen=True):
    """A user whose own distance is proved to be above eps1."""

    user: str
    lower: float


class CohortResult(msgspec.Struct, frozen=True):
    value: str
    verdict: Verdict
    reason: str
    lower: float
    upper: float
    users: int


class Result(msgspec.Struct, kw_only=True):
    """The fields are described in docs/results.md."""

    version: int = RESULT_VERSION
    audit: str
    window_start: str
    window_end: str
    final: bool
    verdict: Verdict
    reason: str
    lower: float
    upper: float
    users: int
    events: int
    m_bar: int
    coverage: float
    warnings: list[Caveat] = []

    look: Look = "close"
    as_of: str = ""
    """The event time of the look."""
    kind: str = "reference"
    distance: str = "worst_row"
    tester: str = "interval"
    sequence: str = "slot"
    eps1: float = 0.1
    eps2: float = 0.4
    delta: float = 0.01
    quorum: float = 0.9

    covered_users: int = 0
    triggered: bool = False
    G: float | None = None
    """The largest of the paper's statistics over the states, from the trigger on."""
    tau: float | None = None

    states: list[str] = []
    states_left_out: list[str] = []
    state_coverage: dict[str, list[float]] = {}
    """By feed, one value for each of `states`."""
    chains: dict[str, list[list[float] | None]] = {}
    """By feed, the mean transition rates over `states`; a row without data is None."""
    moved: list[Move] = []
    cohorts: list[CohortResult] = []
    named_users: list[NamedUser] = []

    feed_events: dict[str, int] = {}
    rejected: dict[str, int] = {}
    """By reason, the rejected events that could be placed in this window."""
    sampling_rate: float = 1.0
    split_share: float = 0.0
    """The share of users who were found in more than one partition."""
    incomplete: bool = False

    @property
    def raises_alert(self) -> bool:
        """Whether the audit or any of its cohorts is in violation."""
        return self.verdict == "violation" or any(cohort.verdict == "violation" for cohort in self.cohorts)

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_json(cls, data: bytes | str) -> "Result":
        try:
            version = msgspec.json.decode(data, type=_Versioned).version
            if version > RESULT_VERSION:
                raise InputError(f"the result has format version {version}; this release reads up to {RESULT_VERSION}")
            return msgspec.json.decode(data, type=cls)
        except (msgspec.MsgspecError, UnicodeDecodeError) as error:
            raise InputError(f"not a result: {error}") from error


class _Versioned(msgspec.Struct):
    version: int
