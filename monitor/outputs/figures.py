"""How numbers are written for people, in a terminal and in the report."""

import math


def at_least(bound: float, digits: int = 3) -> str:
    """Rounded outwards, so that it is still a bound."""
    return f"{math.floor(round(bound * 10**digits, 6)) / 10**digits:.{digits}f}"


def at_most(bound: float, digits: int = 3) -> str:
    return f"{math.ceil(round(bound * 10**digits, 6)) / 10**digits:.{digits}f}"


def interval(lower: float, upper: float) -> str:
    return f"{at_least(lower, 2)} to {at_most(upper, 2)}"


def percent(share: float) -> str:
    """Never 0% or 100% for what is only near them."""
    if 0 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
