"""The peak finder that both paths share."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import BLOCK_COLUMNS, Bits, Columns, value_at
from .jit import inlined, lean_kernel, subroutine
from .primitives import Floats, Integers, float_bits, sort_keys
from .spectrum import LOWEST_POWER, Axis, Peaks
from .window import Window

_CLEARANCE_DB = 15.5
"""Above the noise's geometric mean, so 13 dB above its mean power. Noise gets there in under 1 bin of 10^8."""
_BITS_PER_DB = 2**23 / (10 * math.log10(2))
_TABLE_POINTS = 257
_INDEX_BITS = 26
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_MAX_LEAKING_PEAKS = 32
_LEAKAGE_SHARE = 0.6
_EDGE_BINS = 0.02
"""A tone this near the edge of the band is put on it, so that noise does not flip it from end to end."""


class Shape(NamedTuple):
    """How to read a tone's place and level from the bins around its highest one."""

    matched: NDArray[np.complex128]
    slope: NDArray[np.complex128]
    ratios: NDArray[np.float64]
    """`slope` over `matched`, applied to a tone at each of `offsets_bins`. It rises steadily."""
    offsets_bins: NDArray[np.float64]
    losses_db: NDArray[np.float64]
    guard_bins: int
    """A peak is the highest bin within this distance."""
    terms: NDArray[np.float64]
    size: int
    sidelobe_db: float
    """How far the window's highest sidelobe lies under its tone."""


def _shape_of(window: Window) -> Shape:
    reach = max(1, len(window.terms) - 2)
    # A flat top ripples, so its highest bin need not be the nearest, nor its only local maximum.
    is_flat = window.name == "flattop"
    around = np.arange(-reach, reach + 1.0)
    offsets = np.linspace(-1, 1, _TABLE_POINTS) * (1.5 if is_flat else 0.55)
    tones = window.response(around - offsets[:, None])
    matched = window.response(around).conj()
    # With the window's delay taken out a tone's bins are real, and their change with its place is the filter.
    delay = np.pi * window.size / window.n_fft
    centred = (tones * np.exp(1j * delay * (around - offsets[:, None]))).real
    slope = np.asarray((offsets @ centred) * np.exp(1j * delay * around), np.complex128)
    ratios = ((tones @ slope) / (tones @ matched)).real
    losses_db = -20 * np.log10(np.abs(tones[:, reach]))
    sidelobes = window.response((len(window.terms) + np.arange(0, 3, 0.1)) * window.n_fft / window.size)
    sidelobe_db = -20 * math.log10(np.abs(sidelobes).max())
    return Shape(
        matched,
        slope,
        ratios,
        offsets,
        losses_db,
        2 if is_flat else 1,
        window.terms,
        window.size,
        sidelobe_db,
    )


@subroutine
def _noise_bits(typical: Bits, block: int, lowest_bits: int, real: bool) -> float:
    """The louder side counts, so that the edge of a wide signal is no peak."""
    count = len(typical)
    louder = 0.0
    for side in (-1, 1):
        total = 0.0
        for step in range(1, 4):
            other = block + side * step
            if other < 0 or other >= count:
                other = min(max(block - side * step, 0), count - 1) if real else other % count
            total += max(typical[other], lowest_bits)
        louder = max(louder, total / 3)
    return louder


@inlined
def _two_sided_power(power: Floats, column: int, n_fft: int, real: bool) -> float:
    """Real input doubles every bin but DC and Nyquist, which would move a peak there to its neighbour."""
    if column < 0:
        column += n_fft
    elif column >= n_fft:
        column -= n_fft
    if not real:
        return float(power[column])
    column = min(column, n_fft - column)
    return float(power[column]) * (4 if column == 0 or 2 * column == n_fft else 1)


@subroutine
def _is_local_maximum(power: Floats, column: int, guard_bins: int, n_fft: int, real: bool) -> bool:
    here = _two_sided_power(power, column, n_fft, real)
    for distance in range(1, guard_bins + 1):
        below = _two_sided_power(power, column - distance, n_fft, real)
        if below > here or (below == here and column >= distance):
            return False
        if _two_sided_power(power, column + distance, n_fft, real) > here:
            return False
    return True


@subroutine
def _interpolate(columns: Columns, bin_index: int, shape: Shape) -> tuple[float, float]:
    """Return a tone's offset from its highest bin, and the decibels that this bin misses."""
    n_fft, real = columns.n_fft, columns.real
    reach = len(shape.matched) // 2
    matched, slope = 0j, 0j
    for tap in range(len(shape.matched)):
        index = bin_index + tap - reach
        index += n_fft if index < 0 else -n_fft if index >= n_fft else 0
        mirrored = real and 2 * index > n_fft
        if mirrored:
            index = n_fft - index
        value = complex(value_at(columns, index))
        if mirrored:
            value = value.conjugate()
        matched += shape.matched[tap] * value
        slope += shape.slope[tap] * value
    ratio = (slope * matched.conjugate()).real / max(matched.real**2 + matched.imag**2, 1e-300)
    low, high = 0, len(shape.ratios) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if shape.ratios[middle] <= ratio:
            low = middle
        else:
            high = middle
    fraction = min(1.0, max(0.0, (ratio - shape.ratios[low]) / (shape.ratios[high] - shape.ratios[low])))
    offset = shape.offsets_bins[low] + fraction * (shape.offsets_bins[high] - shape.offsets_bins[low])
    return offset, shape.losses_db[low] + fraction * (shape.losses_db[high] - shape.losses_db[low])


@inlined
def _into_band(place_bins: float, n_fft: int, real: bool) -> float:
    edge = n_fft / 2
    if not real and abs(place_bins) > edge + _EDGE_BINS:
        return place_bins - math.copysign(n_fft, place_bins)
    return min(edge, max(place_bins, 0.0 if real else -edge))


@subroutine
def _leakage(
    found: NDArray[np.float64], keys: Integers, stronger_count: int, index: int, shape: Shape, n_fft: int
) -> float:
    """Return how much of a local maximum's bin is explained by the window's sidelobes around stronger peaks."""
    total = 0.0
    for rank in range(min(stronger_count, _MAX_LEAKING_PEAKS)):
        other = keys[rank] & _INDEX_MASK
        excess_db = found[other, 1] - found[index, 3]
        if excess_db < shape.sidelobe_db - 6:
            break
        cycles = (found[index, 2] - found[other, 0]) * shape.size / n_fft
        response = 0.0
        for order in range(len(shape.terms)):
            for shifted in (cycles - order, cycles + order):
                response += (
                    shape.terms[order] * (1 - 2 * (order & 1)) / math.tan(math.pi * shifted / shape.size)
                )
        total += 10 ** (excess_db / 20) * abs(response * math.sin(math.pi * cycles)) / (2 * shape.size)
    return total


@lean_kernel
def _find_peaks(
    columns: Columns,
    blocks: Integers,
    depth_power: float,
    lowest_power: float,
    shape: Shape,
    found: NDArray[np.float64],
    keys: Integers,
) -> int:
    """Count the peaks. `found` gets each one's place, level, bin and bin's level, and `keys` their order."""
    power, n_fft, real = columns.power, columns.n_fft, columns.real
    bits = power.view(np.int32)
    center_column = 0 if real else n_fft // 2
    depth_bits, lowest_bits = float_bits(depth_power), float_bits(lowest_power)
    count = 0
    for block in blocks:
        highest_bits = columns.highest[block]
        if highest_bits < depth_bits:
            continue
        needed_bits = max(
            depth_bits,
            int(_noise_bits(columns.typical, block, lowest_bits, real) + _CLEARANCE_DB * _BITS_PER_DB),
        )
        if highest_bits < needed_bits:
            continue
        for column in range(block * BLOCK_COLUMNS, min(len(power), (block + 1) * BLOCK_COLUMNS)):
            if bits[np.uint64(column)] >= needed_bits and _is_local_maximum(
                power, column, shape.guard_bins, n_fft, real
            ):
                offset, loss_db = _interpolate(columns, column - center_column, shape)
                bin_dbfs = 10 * math.log10(np.float64(power[column]))
                level_dbfs = bin_dbfs + loss_db
                found[count, 0] = _into_band(column - center_column + offset, n_fft, real)
                found[count, 1], found[count, 2], found[count, 3] = (
                    level_dbfs,
                    column - center_column,
                    bin_dbfs,
                )
                keys[count] = int((512 - level_dbfs) * 2**26) << _INDEX_BITS | count
                count += 1
    sort_keys(keys, count)
    kept = 0
    for rank in range(count):
        if not _leakage(found, keys, kept, keys[rank] & _INDEX_MASK, shape, n_fft) > _LEAKAGE_SHARE:
            keys[kept] = keys[rank]
            kept += 1
    return kept


@lean_kernel
def _read_out(
    found: NDArray[np.float64], keys: Integers, center_hz: float, bin_hz: float, peaks: NDArray[np.float64]
) -> None:
    for rank in range(peaks.shape[1]):
        index = keys[rank] & _INDEX_MASK
        peaks[0, rank] = center_hz + found[index, 0] * bin_hz
        peaks[1, rank] = found[index, 1]


class PeakFinder:
    def __init__(self, window: Window, max_peaks: int) -> None:
        self._shape = _shape_of(window)
        self._max_peaks = max_peaks
        # Room for a peak in every other bin. Pages that stay untouched cost no memory.
        self._found = np.empty((window.n_fft // 2 + 2, 4))
        self._keys = np.empty(len(self._found), np.int64)

    def find(
        self, axis: Axis, columns: Columns, blocks: Integers, depth_power: float, lowest_power: float = 0.0
    ) -> Peaks:
        """Search some blocks. `lowest_power` stands in for the noise where a sparse frame has no bins."""
        depth_power = min(max(depth_power, LOWEST_POWER * 2), 1e38)
        count = _find_peaks(columns, blocks, depth_power, lowest_power, self._shape, self._found, self._keys)
        peaks = np.empty((2, min(count, self._max_peaks)))
        _read_out(self._found, self._keys, axis.center_hz, axis.bin_hz, peaks)
        return Peaks(peaks[0], peaks[1])
