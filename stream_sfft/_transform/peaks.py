"""The peak finder that both paths share.

A spectrum is summarised in blocks of columns: each block's highest power, and its mean logarithm,
which a few strong bins hardly move and which therefore measures the noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import inlined, kernel
from .spectrum import LOWEST_POWER, Axis, Peaks
from .window import Window

BLOCK_COLUMNS = 64
_CLEARANCE_DB = 15.5
"""Above the noise's geometric mean, so 13 dB above its mean power. Noise gets there in under 1 bin of 10^8."""
_BITS_PER_DB = 2**23 / (10 * math.log10(2))
_TABLE_POINTS = 257

Power = NDArray[np.float32]
Bits = NDArray[np.int32]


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
    slope = (offsets @ centred) * np.exp(1j * delay * around)
    ratios = ((tones @ slope) / (tones @ matched)).real
    return Shape(
        matched, slope, ratios, offsets, -20 * np.log10(np.abs(tones[:, reach])), 2 if is_flat else 1
    )


@inlined
def summarise_block(bits: Bits, block: int, lowest_bits: int, highest: Bits, typical: Bits) -> None:
    """A positive float's bits rise with it and are nearly its logarithm, and a NaN's exceed all others."""
    part = bits[block * BLOCK_COLUMNS : (block + 1) * BLOCK_COLUMNS]
    top, total, lowest = np.int32(0), np.int32(0), np.int32(lowest_bits)
    for index in range(len(part)):
        value = np.int32(part[index] & np.int32(0x7FFFFFFF))
        top = max(top, value)
        total = np.int32(total + np.int32(max(value, lowest) >> np.int32(6)))
    highest[block] = top
    typical[block] = total if len(part) == BLOCK_COLUMNS else total // len(part) * BLOCK_COLUMNS


@inlined
def _noise_bits(typical: Bits, block: int, lowest_bits: int, real: bool) -> float:
    """The louder side counts, so that the edge of a wide signal is no peak."""
    count = len(typical)
    louder = 0.0
    for side in (-1, 1):
        total = 0.0
        for step in range(3):
            other = block + side * step
            if other < 0 or other >= count:
                other = min(max(block - side * step, 0), count - 1) if real else other % count
            total += max(typical[other], lowest_bits)
        louder = max(louder, total / 3)
    return louder


@inlined
def _two_sided_power(power: Power, column: int, n_fft: int, real: bool) -> float:
    """Real input doubles every bin but DC and Nyquist, which would move a peak there to its neighbour."""
    if column < 0:
        column += n_fft
    elif column >= n_fft:
        column -= n_fft
    if not real:
        return float(power[column])
    column = min(column, n_fft - column)
    return float(power[column]) * (4 if column == 0 or 2 * column == n_fft else 1)


@inlined
def _is_local_maximum(power: Power, column: int, guard_bins: int, n_fft: int, real: bool) -> bool:
    here = _two_sided_power(power, column, n_fft, real)
    for distance in range(1, guard_bins + 1):
        below = _two_sided_power(power, column - distance, n_fft, real)
        if below > here or (below == here and column >= distance):
            return False
        if _two_sided_power(power, column + distance, n_fft, real) > here:
            return False
    return True


@inlined
def _interpolate(
    values: NDArray[np.complex64], bin_index: int, n_fft: int, real: bool, shape: Shape
) -> tuple[float, float]:
    """Return a tone's offset from its highest bin, and the decibels that this bin misses."""
    rows = values.shape[0]
    reach = len(shape.matched) // 2
    matched, slope = 0j, 0j
    for tap in range(len(shape.matched)):
        index = bin_index + tap - reach
        index += n_fft if index < 0 else -n_fft if index >= n_fft else 0
        mirrored = real and 2 * index > n_fft
        if mirrored:
            index = n_fft - index
        value = complex(values[0, index] if rows == 1 else values[index % rows, index // rows])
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


@kernel
def _find_peaks(
    power,
    values,
    highest,
    typical,
    blocks,
    depth_power,
    lowest_bits,
    n_fft,
    real,
    matched,
    slope,
    tables,
    guard_bins,
    found,
):
    shape = Shape(matched, slope, tables[0], tables[1], tables[2], guard_bins)
    bits = power.view(np.int32)
    center_column = 0 if real else n_fft // 2
    depth_bits = np.float32(depth_power).view(np.int32)
    count = 0
    for block in blocks:
        if highest[block] < depth_bits:
            continue
        needed_bits = max(
            depth_bits, _noise_bits(typical, block, lowest_bits, real) + _CLEARANCE_DB * _BITS_PER_DB
        )
        if highest[block] < needed_bits:
            continue
        for column in range(block * BLOCK_COLUMNS, min(len(power), (block + 1) * BLOCK_COLUMNS)):
            if bits[column] >= needed_bits and _is_local_maximum(power, column, guard_bins, n_fft, real):
                offset, loss_db = _interpolate(values, column - center_column, n_fft, real, shape)
                found[0, count] = column - center_column + offset
                found[1, count] = 10 * math.log10(power[column]) + loss_db
                count += 1
    return count


class PeakFinder:
    def __init__(self, window: Window, column_count: int, real: bool, max_peaks: int) -> None:
        self._shape = _shape_of(window)
        self._tables = np.array(self._shape[2:5])
        self._max_peaks = max_peaks
        self._found = np.empty((2, column_count // 2 + 2))

    def find(self, axis, power, values, highest, typical, blocks, depth_power, lowest_bits) -> Peaks:
        s = self._shape
        count = _find_peaks(
            power,
            values,
            highest,
            typical,
            blocks,
            max(depth_power, LOWEST_POWER),
            lowest_bits,
            axis.n_fft,
            axis.real,
            s.matched,
            s.slope,
            self._tables,
            s.guard_bins,
            self._found,
        )
        order = np.argsort(-self._found[1, :count], kind="stable")[: self._max_peaks]
        return Peaks(axis.center_hz + self._found[0, order] * axis.bin_hz, self._found[1, order])
