"""The dense transform of a long complex frame, as passes down columns and one FFTW plan along short rows.

This is Cooley and Tukey's split, in place. The first pass also converts and windows the samples, and
the last step squares the bins while it puts them in order. With R rows, bin k ends up k // R values
after `row_starts[k % R]`: k % R is the row's residue.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .butterflies import first_butterfly, last_butterfly, middle_butterfly, square_tile
from .costs import Split
from .fftw import aligned_zeros, plan_fft
from .frame import RawFrame
from .jit import lean_kernel
from .lanes import LANES
from .primitives import Complexes, Floats, Integers, as_int64, prefetch
from .window import Window

_LINE_BYTES = 64
_ROW_PADDING = _LINE_BYTES // 8
"""In values. Rows an odd number of cache lines apart do not compete for the same cache sets."""
_PREFETCH_SAMPLES = 256
_STRIP_COLUMNS = 512
"""Squared at a time: long enough to stream from each row, and short enough for the result to stay in cache."""
_CACHED_POINTS = 3 << 19
"""A longer frame is finished a part at a time, so that each part stays in the last-level cache."""


_Radix = tuple[int, ...]
"""As long as the radix."""


def _turns(first: ArrayLike, second: ArrayLike, period: int) -> Complexes:
    turns: Complexes = np.exp(-2j * np.pi / period * np.multiply(first, second)).astype(np.complex64)
    return turns


def _column_twiddles(radix: int, rows_apart: int) -> Floats:
    return _turns(np.arange(rows_apart)[:, None], np.arange(radix), radix * rows_apart).view(np.float32)


def _row_twiddles(residues: Integers, length: int, n_fft: int) -> tuple[Floats, Floats]:
    """Return a factor for each lane, and one for each vector. `residues` has a row for each butterfly."""
    lanes = _turns(residues[..., None], np.arange(LANES), n_fft)
    fine = aligned_zeros((*residues.shape, 2, LANES), np.float32)
    fine[..., 0, :], fine[..., 1, :] = lanes.real, lanes.imag
    return fine, _turns(residues[:, None], np.arange(0, length, LANES)[:, None], n_fft).view(np.float32)


@lean_kernel
def _first_pass(radix: _Radix, rows: Floats, twiddles: Floats, frame: RawFrame, window: Floats) -> None:
    """Padding is so short that the frame ends within the last of the rows that a butterfly combines."""
    length, rows_apart = rows.shape[1] // 2 - _ROW_PADDING, len(twiddles)
    hop, step = rows_apart * length, rows_apart * rows.shape[1]
    zero, samples = np.complex64(frame.zero), frame.parts
    conversion = (zero.real, zero.imag, np.float32(frame.scale), frame.swap_iq)
    for row in range(rows_apart):
        for column in range(0, length, LANES):
            first = row * length + column
            for n in range(len(radix)):
                soon = first + n * hop + _PREFETCH_SAMPLES
                prefetch(window, soon)
                for part in range(0, 2 * LANES, _LINE_BYTES // samples.itemsize):
                    prefetch(samples, 2 * soon + part)
            last_count = max(0, len(window) - first - (len(radix) - 1) * hop)
            source = (samples[2 * first :], window[first:], hop, last_count)
            first_butterfly(radix, (rows[row, 2 * column :], step, twiddles[row]), source, conversion)


@lean_kernel
def _middle_pass(radix: _Radix, rows: Floats, twiddles: Floats) -> None:
    length, rows_apart = rows.shape[1] // 2 - _ROW_PADDING, len(twiddles)
    step = rows_apart * rows.shape[1]
    for first in range(0, len(rows), len(radix) * rows_apart):
        for row in range(rows_apart):
            for column in range(0, length, LANES):
                middle_butterfly(radix, (rows[first + row, 2 * column :], step, twiddles[row]))


@lean_kernel
def _last_pass(radix: _Radix, rows: Floats, fine: Floats, coarse: Floats) -> None:
    for group in range(len(coarse)):
        for vector in range(coarse.shape[1]):
            parts = rows[group * len(radix), 2 * LANES * vector :]
            last_butterfly(radix, (parts, rows.shape[1], fine[group], coarse[group, vector]))


@lean_kernel
def _square(parts: Floats, row_starts: Integers, length: int, room: Floats) -> int:
    """Write the rows' columns one after another, starting from the middle one, which is the lowest frequency.

    Return where in `room` they begin, which is on a cache line. The last tiles overlap those before them.
    """
    row_count, half = len(row_starts), length // 2
    start = -as_int64(room.ctypes.data) % _LINE_BYTES // room.itemsize
    for source, target in ((half, 0), (0, half)):
        for strip in range(0, half, _STRIP_COLUMNS):
            for tile_row in range(0, row_count, LANES):
                row = min(tile_row, row_count - LANES)
                for tile_column in range(strip, min(half, strip + _STRIP_COLUMNS), LANES):
                    column = min(tile_column, half - LANES)
                    power = room[start + (target + column) * row_count + row :]
                    square_tile(parts[2 * (source + column) :], row_starts[row:], power, row_count)
    return start


class BlockedTransform:
    def __init__(self, window: Window, split: Split) -> None:
        radices, self._length = split
        self._window = window
        row_count = math.prod(radices)
        rows = aligned_zeros((row_count, self._length + _ROW_PADDING), np.complex64)
        self.values = rows.reshape(-1)
        self._parts = self.values.view(np.float32)
        order = np.arange(row_count).reshape(radices).T.ravel()
        self.row_starts = order * rows.shape[1]
        first, *middle = (
            ((0,) * radix, _column_twiddles(radix, math.prod(radices[number + 1 :])))
            for number, radix in enumerate(radices[:-1])
        )
        self._first_pass = partial(_first_pass, first[0], rows.view(np.float32), first[1])
        self._later_steps: list[Callable[[], None]] = []
        share_count = radices[0] if window.n_fft > _CACHED_POINTS else 1
        for share, residues in zip(
            np.split(rows, share_count), np.split(order.argsort(), share_count), strict=True
        ):
            parts, unpadded = share.view(np.float32), share[:, : self._length]
            row_twiddles = _row_twiddles(residues.reshape(-1, radices[-1]), self._length, window.n_fft)
            self._later_steps += [
                *(partial(_middle_pass, radix, parts, twiddles) for radix, twiddles in middle),
                partial(_last_pass, (0,) * radices[-1], parts, *row_twiddles),
                plan_fft(unpadded, unpadded, tries=3).execute,
            ]

    def power(self, frame: RawFrame) -> Floats:
        """Transform a frame into `values`, and return a new array of its columns' power."""
        n_fft = self._window.n_fft
        self._first_pass(frame, self._window.samples)
        for step in self._later_steps:
            step()
        room = np.empty(n_fft + _LINE_BYTES // 4, np.float32)
        start = _square(self._parts, self.row_starts, self._length, room)
        return room[start : start + n_fft]
