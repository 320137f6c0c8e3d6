"""The summaries that an audit needs, taken and merged together."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import reduce
from importlib import import_module
from types import ModuleType

import numpy as np

from monitor.config import Audit
from monitor.counting.counters import Counters, Members
from monitor.counting.coverage import Coverage
from monitor.testers import copies, paper, summary, transitions
from monitor.testers.summary import Summaries, Summary

_BOUNDS_BY_KIND = {"reference": "interval", "counterfactual": "interval"}
_USERS_IN_PART, _MOST_THREADS = 25_000, 4
_COVERAGE_SUMS = ("users", "meetings", "visits", "by_covered_states")


def bounds_tester(audit: Audit) -> ModuleType:
    """The module whose `summarize`, `merge` and `bound` give the interval of this kind of audit."""
    return import_module(f"monitor.testers.{_BOUNDS_BY_KIND.get(audit.kind, audit.kind)}")


def summarize(counters: Counters, audit: Audit) -> Summaries:
    everybody = counters.members()
    bounds = _summarize_bounds(counters, everybody, audit)
    summaries = {
        "bounds": bounds,
        "transitions": transitions.found_in(bounds) or transitions.summarize(counters, everybody, audit),
        "copies": copies.summarize(counters, everybody, audit),
    }
    if audit.has_paper_statistic:
        summaries["paper"] = paper.summarize(counters, everybody, audit)
    for cohort in range(len(audit.cohorts.values) if audit.cohorts else 0):
        members = counters.members(cohort)
        if audit.kind == "shared_reference":
            members = replace(members, reference=everybody.reference)
        coverage = counters.coverage(members)
        summaries[f"bounds/{cohort}"] = _summarize_bounds(counters, members, audit)
        summaries[f"coverage/{cohort}"] = {name: getattr(coverage, name) for name in _COVERAGE_SUMS}
    return summaries


def _summarize_bounds(counters: Counters, members: Members, audit: Audit) -> Summary:
    """Many users are taken in parts, on several cores. Parts merge as partitions do."""
    tester, parts = bounds_tester(audit), len(members.filtered) // _USERS_IN_PART
    if parts < 2 or not audit.paired:
        return tester.summarize(counters, members, audit)
    split = (np.array_split(users, parts) for users in (*members, members.uncounted))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return reduce(tester.merge, pool.map(lambda *part: tester.summarize(counters, Members(*part), audit), *split))


def merge(audit: Audit, first: Summaries, second: Summaries) -> Summaries:
    merges = {"bounds": bounds_tester(audit).merge, "copies": copies.merge, "paper": paper.merge}
    return {name: merges.get(name.partition("/")[0], summary.add)(first[name], second[name]) for name in first}


def cohort_coverage(summaries: Summaries, cohort: int, m_bar: int) -> Coverage:
    return Coverage(m_bar, **summaries[f"coverage/{cohort}"])


def mentioned_users(summaries: Summaries) -> list[int]:
    """The hashes of the users whom a result may have to name."""
    return [int(user) for user in np.ravel(summaries["bounds"].get("ids", []))]
