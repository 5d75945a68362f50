"""Choosing the grid length and its ladder of moduli. The choice depends on the frame size alone."""

import math
from bisect import bisect_left
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from .costs import dense_cost_ns, fft_cost_ns, look_cost_ns, small_factors

Rung = tuple[int, int, int]
"""Three divisors of the grid length. The lcm of the first two is the length; the third is the gate."""

_MAX_PADDING = 1.06
_MIN_STRIDE = 4
"""Identification uses three offsets, and verification needs one more."""
_RUNG_STEP = 1.3
_CANDIDATE_LENGTHS = 16
_DENSE_WEIGHT = 2.5
"""Most signals are not sparse, and sparse ones have keyframes, so the dense transform counts for more."""


class Grid(NamedTuple):
    n_fft: int
    rungs: tuple[Rung, ...]
    """By ascending size. Empty if the frame is too small to subsample."""


def _smooth_numbers(low: int, high: int) -> list[int]:
    odd_parts = [1]
    for prime in (13, 11, 7, 5, 3):
        for part in odd_parts:  # grows as it is read
            if part * prime <= high:
                odd_parts.append(part * prime)
    doubled = (part << ((low - 1) // part).bit_length() for part in odd_parts)
    return [number for number in doubled if number <= high]


def _divisors(number: int) -> list[int]:
    """Return, in order, the divisors that have no prime factor above 13."""
    found = {1}
    for prime in small_factors(number):
        found |= {divisor * prime for divisor in found}
    return sorted(found)


def _rung_cost(rung: Rung) -> float:
    """The work for each bin of the smallest view, raised if the gate's collisions repeat another view's."""
    work = look_cost_ns(rung) / min(rung)
    repeats = sum(math.gcd(modulus, rung[2]) / max(modulus, rung[2]) for modulus in rung[:2])
    return work * (1 + 2 * repeats)


def _ladder(n_fft: int) -> list[Rung]:
    moduli = [modulus for modulus in _divisors(n_fft) if 4 <= modulus <= n_fft // _MIN_STRIDE]
    rungs: list[Rung] = []
    smallest = 0.85 * math.sqrt(n_fft)
    while near := moduli[bisect_left(moduli, smallest) :]:
        near = [modulus for modulus in near if modulus <= 2.1 * near[0]][:12]
        triples = [
            (first, second, gate)
            for first, second in combinations(near, 2)
            if math.lcm(first, second) == n_fft
            for gate in near
            if gate not in (first, second)
        ]
        if triples:
            rungs.append(min(triples, key=lambda rung: _rung_cost(rung) * math.sqrt(min(rung))))
            smallest = _RUNG_STEP * min(rungs[-1])
        else:
            smallest = near[0] + 1
    return rungs


def _grid_cost(grid: Grid) -> float:
    """What signals of several loads would cost, each on the lowest rung that takes it."""
    root = math.sqrt(grid.n_fft)
    logs = []
    for needed in (0.8 * root, 1.2 * root, 1.8 * root, 3 * root, 5 * root, 10 * root):
        rung = next((rung for rung in grid.rungs if min(rung) >= needed), None)
        logs.append(math.log(_rung_cost(rung) * min(rung) if rung else 20 * grid.n_fft))
    return sum(logs) / len(logs) + _DENSE_WEIGHT * math.log(dense_cost_ns(grid.n_fft))


@lru_cache(maxsize=64)
def choose_grid(size: int) -> Grid:
    def promise(length: int) -> float:
        """A quick guess, to spare most lengths the search for a ladder."""
        # One modulus must hold every factor of each prime, so a large prime power rules out small views.
        factors = small_factors(length)
        largest_power = max(prime ** factors.count(prime) for prime in set(factors))
        return length * (2 + fft_cost_ns(length)) * max(1.0, largest_power / (2.1 * math.sqrt(length)))

    lengths = sorted(_smooth_numbers(size, int(size * _MAX_PADDING)), key=promise)[:_CANDIDATE_LENGTHS]
    grids = [grid for length in lengths if (grid := Grid(length, tuple(_ladder(length)))).rungs]
    return min(grids, key=_grid_cost) if grids else Grid(size, ())
