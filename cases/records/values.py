"""Names, and values that change from period to period. Periods count from 1."""

Name = int | str
Profile = tuple[float, ...]  # one number for each period
Varying = float | Profile


def factor(profile: Profile, period: int) -> float:
    """The profile's multiplier in a period. An empty profile means 1 throughout."""
    return profile[period - 1] if profile else 1.0


def in_period(value: Varying, period: int) -> float:
    return value[period - 1] if isinstance(value, tuple) else value


def values_of(value: Varying) -> Profile:
    return value if isinstance(value, tuple) else (value,)


def times(size: float, share: float) -> float:
    """None of an unlimited size is 0."""
    return size * share if size and share else 0.0
