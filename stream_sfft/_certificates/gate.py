"""The 2-of-3 gate of the paper's Algorithm 1, written out pair by pair.

It takes k² steps, so no transform runs it. It is the reference for the fast join, and its arithmetic is
what certificates record. It shares no code with the decoders.
"""

import math
from collections.abc import Container, Sequence
from itertools import count, islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Pair(NamedTuple):
    """A residue from each of the first two views, and what follows from them."""

    first: int
    second: int
    digit: int
    """Garner's digit: `bin = first + digit * moduli[0]`."""
    bin: int
    third: int
    """The residue that the third view must hold."""
    passes: bool


def prime_moduli(size: int) -> list[int]:
    """Return the paper's choice: the first three primes from sqrt(size) on."""
    candidates = count(max(2, math.isqrt(size - 1) + 1))
    return list(islice((n for n in candidates if all(n % d for d in range(2, math.isqrt(n) + 1))), 3))


def residue_set(view: NDArray[Any], k: int, coverage: float, empty_level: float = 0.0) -> set[int]:
    """Return the strongest `coverage * k` residues of a view, leaving out those that are empty."""
    magnitudes = np.abs(view)
    strongest = np.argsort(-magnitudes, kind="stable")[: math.ceil(coverage * k)]
    return {int(residue) for residue in strongest if magnitudes[residue] > empty_level}


def gate_pair(first: int, second: int, third_set: Container[int], moduli: Sequence[int]) -> Pair | None:
    """Join two residues by Garner's rule. None means that the moduli share a factor on which they differ."""
    shared = math.gcd(moduli[0], moduli[1])
    if (second - first) % shared:
        return None
    radix = moduli[1] // shared
    digit = (second - first) // shared * pow(moduli[0] // shared, -1, radix) % radix
    bin_ = first + digit * moduli[0]
    third = bin_ % moduli[2]
    return Pair(first, second, digit, bin_, third, third in third_set)


def gate_table(residue_sets: Sequence[set[int]], moduli: Sequence[int]) -> list[Pair]:
    """Return every pair that has a bin, whether or not it passes."""
    firsts, seconds, thirds = residue_sets
    pairs = (gate_pair(*residues, thirds, moduli) for residues in product(sorted(firsts), sorted(seconds)))
    return [pair for pair in pairs if pair is not None]


def gated_bins(views: Sequence[NDArray[Any]], k: int, coverage: float, empty_level: float = 0.0) -> set[int]:
    """Return the candidates that three views of k bins leave for peeling. A view's length is its modulus."""
    residue_sets = [residue_set(view, k, coverage, empty_level) for view in views]
    return {pair.bin for pair in gate_table(residue_sets, [len(view) for view in views]) if pair.passes}
