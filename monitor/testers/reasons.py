"""The one sentence that explains each verdict."""

import math
from collections.abc import Iterator

import numpy as np

from monitor.batch import REFERENCE
from monitor.config import Audit
from monitor.counting.coverage import Coverage
from monitor.results import Caveat, Move, Verdict
from monitor.testers.paper import PaperTest
from monitor.testers.summary import Interval

INCOMPLETE = "What was read is within tolerance, but some of this window's input was lost, so it cannot be cleared."
WORST_USER_SAMPLED = (
    "No sampled user is proved to be above the tolerance, but a sample cannot clear the rest; raise memory.budget."
)

_SUBJECTS = {
    "reference": "The filtered feed differs from the reference",
    "worst_user": "The worst user's filtered feed differs from their reference",
    "counterfactual": "The feeds of paired users differ",
    "holdout": "The treated group's feed differs from the control group's",
    "shared_reference": "The filtered feed differs from the shared reference",
}
_SIDES = {
    "counterfactual": ("first member's feed", "second member's feed"),
    "holdout": ("treated group", "control group"),
}


def for_interval(
    verdict: Verdict, interval: Interval, coverage: Coverage, audit: Audit, states: list[str], moves: list[Move]
) -> str:
    if not coverage.users.all():
        return _nobody_counts(coverage, audit)
    subject = _SUBJECTS[audit.kind]
    lower, upper = _outwards(interval.lower, audit.eps1, up=False), _outwards(interval.upper, audit.eps2, up=True)
    if verdict == "violation":
        return f"{subject} by at least {lower}, above the tolerance of {audit.eps1:g}{_largest_move(moves)}."
    if verdict == "compliant":
        return f"{subject} by at most {upper}, below the limit of {audit.eps2:g}{_only_state(coverage, states)}."
    advice = f"{_more_data(audit)}, or merge rare states"
    if audit.distance == "worst_row" and interval.upper > 1.5:
        advice = f"{_more_data(audit)}, merge rare states, or set distance: exposure"
    return (
        f"The distance is between {lower} and {upper}, neither proved above {audit.eps1:g} nor below {audit.eps2:g}; "
        f"{_scarcest(coverage, audit, states)}, so {advice}."
    )


def for_paper(verdict: Verdict, test: PaperTest, states: list[str]) -> str:
    if verdict == "violation":
        return (
            f"What follows {states[test.state]!r} differs between the feeds of {_covered(test)}: "
            f"G is {test.G:,.6g}, at or above tau of {test.tau:,.6g}."
        )
    return f"For {_covered(test)}, G is at most {test.G:,.6g}, below tau of {test.tau:,.6g}."


def _covered(test: PaperTest) -> str:
    return "the one covered user" if test.users == 1 else f"the {test.users:,} covered users"


def short_of_quorum(coverage: Coverage, audit: Audit, states: list[str]) -> str:
    if not coverage.users.all():
        return _nobody_counts(coverage, audit)
    return (
        f"{coverage.covered_users[0]:,} of {coverage.users[0]:,} users are covered, short of the quorum of "
        f"{audit.quorum:.0%}; {_scarcest(coverage, audit, states)}, so {_more_data(audit)}, or merge rare states."
    )


def split_users(share: float) -> str:
    return (
        f"About {share:.0%} of the users are split over partitions, which scrambles their chains; "
        "key events by user with one partitioner, or set kafka.repartition."
    )


def paper_caveats(verdict: Verdict, test: PaperTest | None, interval: Interval, audit: Audit) -> Iterator[Caveat]:
    fitted = "tau is fitted by simulation to a few shapes of push, and the error rate holds for those shapes only."
    by_hand = "The constant in tau is set by hand, so the error rate is not known."
    yield Caveat("paper_threshold", fitted if audit.paper.c is None else by_hand)
    if verdict != "violation" and interval.lower > audit.eps1:
        yield Caveat(
            "paper_power",
            f"The paper's tester misses a distance of at least {_outwards(interval.lower, audit.eps1, up=False)}, "
            "which the interval proves; set tester: interval.",
        )
    elif verdict == "compliant" and test and test.users < audit.expected_users and interval.upper >= audit.eps2:
        yield Caveat(
            "paper_power",
            f"m̄ is sized for {audit.expected_users:,} users and only {test.users:,} are covered, "
            "so a push may have been missed; set expected_users.",
        )


def _nobody_counts(coverage: Coverage, audit: Audit) -> str:
    enough = f"{audit.min_impressions:,} impressions" if audit.min_impressions else "a transition"
    if audit.paired:
        who = "pair has {} for both members" if audit.pairs else "user has {} in both feeds"
        return f"No {who.format(enough)}; check that both are logged, and that the setting sequence suits the slots."
    feed = int(coverage.users.argmin())
    whose = f" for the user {audit.reference_user!r}" if audit.reference_user and feed == REFERENCE else ""
    return f"No user has {enough} in the {_side(audit, feed)}; check that it is logged{whose}."


def _largest_move(moves: list[Move]) -> str:
    if not moves:
        return ""
    move = moves[0]
    return (
        f"; after {move.source!r} comes {move.target!r} {move.filtered:.0%} of the time, against {move.reference:.0%}"
    )


def _only_state(coverage: Coverage, states: list[str]) -> str:
    """A wrong field, or a list of states that sends everything to `other`, makes any two feeds equal."""
    met = np.flatnonzero(coverage.met)
    return f", but only because users met no state but {states[met[0]]!r}" if len(met) == 1 else ""


def _more_data(audit: Audit) -> str:
    return "use a longer window" if audit.window else "audit more events"


def _side(audit: Audit, feed: int) -> str:
    return _SIDES.get(audit.kind, ("filtered feed", "reference feed"))[feed]


def _scarcest(coverage: Coverage, audit: Audit, states: list[str]) -> str:
    shares = np.where(coverage.met, coverage.by_state, np.inf)
    feed, state = divmod(int(shares.argmin()), len(states))
    if shares[feed, state] == 1:
        return "every state is covered, but the distance is too near the tolerances for this much data"
    return (
        f"{states[state]!r} is the scarcest state, with {shares[feed, state] * coverage.m_bar:.3g} visits a user "
        f"in the {_side(audit, feed)} against m̄ = {coverage.m_bar:,}"
    )


def _outwards(bound: float, threshold: float, up: bool) -> str:
    """Rounded so that it is still a bound, with the digits that it takes to tell it from the threshold."""
    for digits in range(2, 7):
        rounded = (math.ceil if up else math.floor)(round(bound * 10**digits, 6)) / 10**digits
        if rounded != threshold:
            break
    return f"{rounded:g}"
