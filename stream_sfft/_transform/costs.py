"""A fixed model of what the work costs. Choices rest on it, not on the clock, so that replays repeat exactly.

The constants are nanoseconds on the machine of docs/performance.md; only their ratios matter.
"""

import math
from functools import lru_cache
from typing import NamedTuple

_PRIME_NS = {2: 0.10, 3: 0.42, 5: 0.42, 7: 0.62, 11: 1.2, 13: 1.4}
"""What each factor adds to an FFTW transform, for each point."""
_COLUMN_PASS_NS = dict.fromkeys(range(2, 17), 0.55) | {
    11: 0.7,
    13: 0.7,
    20: 0.6,
    25: 0.75,
    32: 0.6,
    64: 0.7,
    128: 0.9,
}
"""The lengths that FFTW transforms in one pass down the columns of an array."""
_GATHER_NS = 6.0
_SMALLEST_SPLIT = 100_000
_CACHED_POINTS = 72_000
"""The longest row that stays in a second-level cache along with its scratch space."""


class Split(NamedTuple):
    """A transform's length as the product of two column passes and a row length, which is even."""

    outer: int
    inner: int
    length: int


def small_factors(number: int) -> list[int]:
    """Return the prime factors up to 13."""
    found = []
    for prime in _PRIME_NS:
        while number % prime == 0:
            found.append(prime)
            number //= prime
    return found


@lru_cache(maxsize=4096)
def fft_cost_ns(length: int) -> float:
    """For each point of one FFTW plan, whose vector code needs factors of two."""
    factors = small_factors(length)
    arithmetic = sum(_PRIME_NS[prime] for prime in factors) + math.log2(length / math.prod(factors))
    return arithmetic * (1.6, 1.3, 1.1, 1.0)[min(3, factors.count(2))] + 0.25 * max(
        0, math.log2(length / 4096)
    )


def look_cost_ns(moduli: tuple[int, ...]) -> float:
    """To gather and transform one look of each view."""
    return sum(modulus * (_GATHER_NS + fft_cost_ns(modulus)) for modulus in moduli)


def _split_cost_ns(split: Split) -> float:
    outer, inner, length = split
    passes = _COLUMN_PASS_NS[outer] + (_COLUMN_PASS_NS[inner] + 0.2 if inner > 1 else 0)
    spills = 0.5 * max(0, math.log2(inner * length / _CACHED_POINTS)) + 0.3 * max(
        0, math.log2(outer * inner / 512)
    )
    return passes + spills + fft_cost_ns(length)


def choose_split(n_fft: int) -> Split | None:
    """Return the cheapest way to split a complex transform, or None if it is best left whole."""
    radices = [radix for radix in _COLUMN_PASS_NS if n_fft % radix == 0 and n_fft >= _SMALLEST_SPLIT]
    splits = [
        Split(outer, inner, n_fft // (outer * inner))
        for outer in radices
        for inner in (1, *radices)
        if n_fft % (2 * outer * inner) == 0 and n_fft // (outer * inner) >= 256
    ]
    return min(splits, key=_split_cost_ns, default=None)


def dense_cost_ns(n_fft: int) -> float:
    """For a whole dense frame of complex samples."""
    split = choose_split(n_fft)
    return n_fft * (fft_cost_ns(n_fft) + 0.9 if split is None else _split_cost_ns(split) + 2.0)
