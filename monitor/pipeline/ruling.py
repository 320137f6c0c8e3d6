"""From the reports of one look to its result."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from monitor.batch import FEEDS, REJECTIONS
from monitor.config import Audit, Config
from monitor.counting.layout import REJECTED
from monitor.identity import pseudonym
from monitor.pipeline import caveats
from monitor.pipeline.reports import Report
from monitor.pipeline.schedule import CLOSE, look_delta, tick_time
from monitor.results import Look, NamedUser, Result
from monitor.testers import suite, transitions
from monitor.testers.verdict import Circumstances, decide, people
from monitor.times import to_iso


@dataclass(frozen=True)
class Evidence:
    reports: list[Report]
    """Each partition's newest one with summaries."""
    look: Look
    tick: int
    triggered: bool
    at_quorum: bool
    incomplete: bool


@dataclass(frozen=True)
class Ruling:
    result: Result
    origins: dict[int, tuple[int, int]]
    """By partition, the first and last offset (or line) that the result rests on."""


def rule(config: Config, audit: Audit, evidence: Evidence) -> Ruling:
    reports, final = evidence.reports, evidence.tick == CLOSE
    start, end = reports[0].start, reports[0].end
    coverage = reduce(add, (report.coverage for report in reports))
    tally = np.sum([report.tally for report in reports], axis=0)
    summaries = reduce(partial(suite.merge, audit), (report.summaries for report in reports if report.summaries))
    split_share, sampling_rate = caveats.split_share(reports), _sampling_rate(reports)
    circumstances = Circumstances(
        look_delta(audit, final),
        triggered=evidence.triggered or evidence.at_quorum,
        at_quorum=evidence.at_quorum,
        incomplete=evidence.incomplete,
        sampled=sampling_rate < 1,
        split_share=split_share,
    )
    finding = decide(summaries, coverage, audit, config.states, circumstances)
    names = {user: name for report in reports for user, name in report.names.items()}
    last_moment = end if audit.window else end - 1
    result = Result(
        audit=audit.name,
        window_start=to_iso(start),
        window_end=to_iso(last_moment),
        final=final,
        verdict=finding.verdict,
        reason=finding.reason,
        lower=finding.lower,
        upper=finding.upper,
        users=people(coverage.users, audit),
        events=int(tally[:2].sum()),
        m_bar=coverage.m_bar,
        coverage=coverage.ratio,
        warnings=[
            *caveats.about_input(audit, tally, evidence.incomplete, split_share, sampling_rate),
            *finding.caveats,
        ],
        look=evidence.look,
        as_of=to_iso(min(tick_time(start, end - start, evidence.tick), last_moment)),
        kind=audit.kind,
        distance=audit.distance,
        tester=audit.tester,
        sequence=audit.sequence,
        eps1=audit.eps1,
        eps2=audit.eps2,
        delta=audit.delta,
        quorum=audit.quorum,
        covered_users=people(coverage.covered_users, audit),
        triggered=circumstances.triggered,
        G=finding.G,
        tau=finding.tau,
        states=config.states,
        states_left_out=[state for state, met in zip(config.states, coverage.met, strict=True) if not met],
        state_coverage=dict(zip(FEEDS, coverage.by_state.tolist(), strict=True)),
        chains=transitions.chains(summaries["transitions"]),
        moved=transitions.moved(summaries["transitions"], coverage, config.states),
        cohorts=finding.cohorts,
        named_users=[NamedUser(names.get(user) or pseudonym(user), lower) for user, lower in finding.named_users],
        feed_events=dict(zip(FEEDS, tally[:2].tolist(), strict=True)),
        rejected={status.reason: count for status in REJECTIONS if (count := int(tally[REJECTED + status]))},
        sampling_rate=sampling_rate,
        split_share=split_share,
        incomplete=evidence.incomplete,
    )
    origins = {report.partition: report.origins for report in reports if report.origins[0] >= 0}
    return Ruling(result, origins)


def _sampling_rate(reports: list[Report]) -> float:
    """The counted users, as a share of all those that they stand for."""
    users = [max(int(report.coverage.users.sum()), report.sampling_level > 0) for report in reports]
    represented = sum(kept << report.sampling_level for kept, report in zip(users, reports, strict=True))
    return sum(users) / represented if represented else 1.0
