"""Checking a result against samples that played no part in finding it."""

import math

import numpy as np

from .jit import lean_kernel
from .levels import view_levels
from .primitives import Integers
from .workspace import CHECK_ROW, SEARCH_LOOKS, Workspace, turn


@lean_kernel
def draw_offsets(strides: tuple[int, int, int], far_offset: int, seed: int, offsets: Integers) -> None:
    """Give each view an offset that the search did not use. The same seed gives the same offsets."""
    state = np.uint64(seed) * np.uint64(3)
    for view in range(3):
        # SplitMix64
        mixed = (state + np.uint64(view + 1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        offset = 2 + np.int64(mixed >> np.uint64(33)) % (strides[view] - SEARCH_LOOKS)
        offsets[0, view] = offset + (offset >= far_offset)


@lean_kernel
def check_residuals(work: Workspace, count: int, offsets: Integers, view_count: int) -> tuple[float, float]:
    """Subtract the support's prediction from the check looks, and return the worst highest and mean power.

    A NaN comes out as infinity.
    """
    worst_highest, worst_mean = 0.0, 0.0
    for view in range(view_count):
        offset, look = offsets[0, view], work.looks[CHECK_ROW]
        for entry in range(count):
            look[work.places[entry, view]] -= work.values[entry] * turn(
                work.roots, work.n_fft, work.bins[entry], offset
            )
        highest, total = view_levels(work, np.int64(CHECK_ROW), view)
        mean = total / work.moduli[view] if math.isfinite(total) else np.inf
        worst_highest, worst_mean = max(worst_highest, highest), max(worst_mean, mean)
    return worst_highest, worst_mean


def energy_is_explained(
    total: float, reported: float, view_noise: float, floor: float, work: Workspace
) -> bool:
    """The full check: does the energy of every sample exceed that of the reported bins and the noise seen?

    What all the views miss lasts under about 10/m of the frame. To reach the floor at any bin, it needs the
    energy of m/10 bins at the floor, and a lone click needs that of all the bins.
    """
    smallest = min(work.moduli)
    seen = view_noise * smallest
    doubt = 5 * math.sqrt(reported * view_noise) + 4 * seen / math.sqrt(smallest) + 4e-6 * reported
    allowed = doubt + floor * smallest / 8
    return total - reported - seen <= allowed < floor * work.n_fft / 4
