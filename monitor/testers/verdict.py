"""From an audit's merged summaries to its verdict."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from monitor.config import Audit
from monitor.counting.coverage import Coverage
from monitor.results import Caveat, CohortResult, Verdict
from monitor.testers import copies, paper, reasons, suite, transitions
from monitor.testers.summary import Interval, Summaries, Summary

TOLERATED_SPLIT = 0.05
"""With more of the users split over partitions, too many counted transitions did not happen for any verdict."""


@dataclass(frozen=True)
class Circumstances:
    """What a look knows beside the summaries."""

    delta: float
    """The look's share of the error rate."""
    triggered: bool = False
    at_quorum: bool = False
    incomplete: bool = False
    sampled: bool = False
    split_share: float = 0.0


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    reason: str
    lower: float
    upper: float
    G: float | None
    tau: float | None
    cohorts: list[CohortResult]
    named_users: list[tuple[int, float]]
    caveats: list[Caveat]


def decide(summaries: Summaries, coverage: Coverage, audit: Audit, states: list[str], look: Circumstances) -> Finding:
    # Cohorts page too, so together they take half of the error rate.
    overall = replace(look, delta=look.delta / 2) if audit.cohorts else look
    interval = _bound(summaries["bounds"], coverage, audit, overall)
    test = None
    if audit.has_paper_statistic and look.triggered:
        test = paper.statistic(summaries["paper"], coverage, audit, overall.delta)
    caveats = [*interval.caveats, *copies.caveats(summaries["copies"], coverage, audit)]
    if audit.tester == "paper":
        verdict, reason = _by_paper(test if look.at_quorum else None, coverage, audit, states)
        caveats += reasons.paper_caveats(verdict, test, interval, audit)
    else:
        verdict = _by_interval(interval, audit)
        moves = transitions.moved(summaries["transitions"], coverage, states)
        reason = reasons.for_interval(verdict, interval, coverage, audit, states, moves)
    verdict, reason = _unless_input_forbids(verdict, reason, audit, look)
    return Finding(
        verdict,
        reason,
        interval.lower,
        interval.upper,
        G=float(test.G) if test else None,
        tau=float(test.tau) if test else None,
        cohorts=_decide_cohorts(summaries, coverage.m_bar, audit, states, overall),
        named_users=interval.named_users if verdict == "violation" else [],
        caveats=caveats,
    )


def _bound(summary: Summary, coverage: Coverage, audit: Audit, look: Circumstances) -> Interval:
    if not coverage.users.all():
        return Interval(0.0, 2.0)
    interval: Interval = suite.bounds_tester(audit).bound(summary, coverage, audit, look.delta / (1 + look.sampled))
    lower, upper = float(interval.lower), float(interval.upper)
    if look.sampled and audit.kind == "worst_user":
        upper = 2.0  # the worst user may be outside the sample
    elif look.sampled:
        # Hoeffding: how far the mean of the sampled users' distances, each in [0, 2], may be from everybody's.
        sampled_users = coverage.users[0] if audit.kind != "holdout" else coverage.users.min() / 4
        margin = math.sqrt(2 * math.log(2 / look.delta) / sampled_users)
        lower, upper = lower - margin, upper + margin
    lower = min(max(lower, 0.0), 2.0)
    return replace(interval, lower=lower, upper=min(max(upper, lower), 2.0))


def _by_interval(interval: Interval, audit: Audit) -> Verdict:
    if interval.lower > audit.eps1:
        return "violation"
    return "compliant" if interval.upper < audit.eps2 else "inconclusive"


def _by_paper(test: paper.PaperTest | None, coverage: Coverage, audit: Audit, states: list[str]) -> tuple[Verdict, str]:
    if test is None:
        accuse = audit.paper.short_coverage == "violation" and coverage.users.all()
        return "violation" if accuse else "inconclusive", reasons.short_of_quorum(coverage, audit, states)
    verdict: Verdict = "violation" if test.tau <= test.G else "compliant"
    return verdict, reasons.for_paper(verdict, test, states)


def _unless_input_forbids(verdict: Verdict, reason: str, audit: Audit, look: Circumstances) -> tuple[Verdict, str]:
    if look.split_share > TOLERATED_SPLIT:
        return "inconclusive", reasons.split_users(look.split_share)
    if look.incomplete and verdict == "compliant":
        return "inconclusive", reasons.INCOMPLETE
    if look.sampled and audit.kind == "worst_user" and verdict == "inconclusive":
        return verdict, reasons.WORST_USER_SAMPLED
    return verdict, reason


def _decide_cohorts(
    summaries: Summaries, m_bar: int, audit: Audit, states: list[str], together: Circumstances
) -> list[CohortResult]:
    values, results = audit.cohorts.values if audit.cohorts else [], []
    for cohort, value in enumerate(values):
        look = replace(together, delta=together.delta / len(values))
        coverage = suite.cohort_coverage(summaries, cohort, m_bar)
        interval = _bound(summaries[f"bounds/{cohort}"], coverage, audit, look)
        verdict = _by_interval(interval, audit)
        reason = reasons.for_interval(verdict, interval, coverage, audit, states, moves=[])
        verdict, reason = _unless_input_forbids(verdict, reason, audit, look)
        users = people(coverage.users, audit)
        results.append(CohortResult(value, verdict, reason, interval.lower, interval.upper, users))
    return results


def people(by_feed: NDArray[np.int64], audit: Audit) -> int:
    """A count of users from one for each feed. Only in a holdout audit has the reference users of its own."""
    return int(by_feed.sum() if audit.kind == "holdout" else by_feed[0])
