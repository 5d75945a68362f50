"""The dense transform of a large complex frame, built from FFTW plans that fit the cache.

With L = outer · inner · length, this is Cooley and Tukey's split applied twice. The first two steps run
down columns, at sizes that FFTW does in one vectorised pass; the last runs along rows.
Bin k1 + outer·(k2 + inner·k3) ends up in row k1 of `values`, at k2·length + k3.
"""

import math
from typing import NamedTuple

import numpy as np

from .costs import Split
from .dense import square_magnitudes
from .fftw import aligned_zeros, plan_fft
from .frame import RawFrame, apply_window
from .jit import lean_kernel
from .primitives import Complexes, Floats
from .window import Window

_TWIDDLE_RUN = 128


class _Twiddles(NamedTuple):
    """exp(-2πi·k·n/period) for each k, as a fine factor within a run of n and a coarse one for the run."""

    fine: Floats
    """Real parts, then imaginary parts."""
    coarse: Complexes


def _twiddles(row_count: int, length: int, period: int) -> _Twiddles:
    def table(steps: range) -> Complexes:
        return np.exp(-2j * np.pi / period * np.outer(np.arange(row_count), steps)).astype(np.complex64)

    fine = table(range(_TWIDDLE_RUN))
    return _Twiddles(np.stack([fine.real, fine.imag], axis=1), table(range(0, length, _TWIDDLE_RUN)))


@lean_kernel
def _twiddle(
    source: Floats, source_step: int, target: Floats, length: int, twiddles: _Twiddles, first: int, step: int
) -> None:
    """Fill the rows of `target` from stretches of `source`, turned by rows first, first + step, ... of the table."""
    for row in range(len(target)):
        k = first + row * step
        fine_real, fine_imag = twiddles.fine[k, 0], twiddles.fine[k, 1]
        for run in range(twiddles.coarse.shape[1]):
            coarse = twiddles.coarse[k, run]
            parts = source[row * source_step + 2 * run * _TWIDDLE_RUN :]
            turned = target[row, 2 * run * _TWIDDLE_RUN :]
            for index in range(min(_TWIDDLE_RUN, length - run * _TWIDDLE_RUN)):
                real = coarse.real * fine_real[index] - coarse.imag * fine_imag[index]
                imag = coarse.real * fine_imag[index] + coarse.imag * fine_real[index]
                first_part, second_part = parts[2 * index], parts[2 * index + 1]
                turned[2 * index] = first_part * real - second_part * imag
                turned[2 * index + 1] = first_part * imag + second_part * real


@lean_kernel
def _turn_rows(source: Floats, target: Floats, length: int, factors: Complexes) -> None:
    """Fill the rows of `target` from successive stretches of `source`, each times its factor."""
    for row in range(len(target)):
        factor, parts, turned = factors[row], source[2 * row * length :], target[row]
        for index in range(length):
            first_part, second_part = parts[2 * index], parts[2 * index + 1]
            turned[2 * index] = first_part * factor.real - second_part * factor.imag
            turned[2 * index + 1] = first_part * factor.imag + second_part * factor.real


@lean_kernel
def _square_rows(parts: Floats, length: int, rows: Floats, first: int, step: int) -> None:
    for row in range(len(rows) // step):
        square_magnitudes(parts[2 * row * length :], 1.0, rows[first + row * step, :length])


@lean_kernel
def _transpose(rows: Floats, length: int, power: Floats) -> None:
    """Write the rows' columns one after another, starting from the middle one, which is the lowest frequency."""
    row_count, half = len(rows), length // 2
    for column in range(length):
        start = (column + half if column < half else column - half) * row_count
        target, at = power[start : start + row_count], np.uint64(column)
        for row in range(row_count):
            target[row] = rows[row, at]


def _padded(count: int, per_line: int) -> int:
    """An odd number of cache lines, so that successive rows do not compete for the same cache sets."""
    return (math.ceil(count / per_line) | 1) * per_line


class BlockedTransform:
    def __init__(self, window: Window, split: Split) -> None:
        outer, inner, length = self._split = split
        self._window = window
        self.inner_rows = inner
        self.values = aligned_zeros((outer, _padded(inner * length, 8)), np.complex64)
        self._parts = self.values.view(np.float32)
        whole = self.values[:, : inner * length]
        self._outer_plan = plan_fft(whole, whole, axis=0)
        self._results = [row.reshape(inner, length) for row in whole]
        turned, staged = aligned_zeros((2, inner, _padded(length, 8)), np.complex64)
        self._turned_parts, self._staged_parts = turned.view(np.float32), staged.view(np.float32)
        self._staged = staged[:, :length]
        self._inner_plan = plan_fft(turned[:, :length], turned[:, :length], axis=0) if inner > 1 else None
        self._row_plan = plan_fft(self._staged, self._results[0])
        self._factors = np.exp(-2j * np.pi / (outer * inner) * np.outer(range(outer), range(inner))).astype(
            np.complex64
        )
        self._twiddles = _twiddles(outer * inner, length, window.n_fft)
        self._power_rows = aligned_zeros((outer * inner, _padded(length, 16)), np.float32)

    def power(self, frame: RawFrame) -> Floats:
        """Transform a frame into `values`, and return a new array of its columns' power."""
        outer, inner, length = self._split
        apply_window(frame, self._window.samples, self._parts, inner * length)
        self._outer_plan.execute()
        for row, result in enumerate(self._results):
            parts = source = self._parts[row]
            if self._inner_plan is not None:
                _turn_rows(parts, self._turned_parts, length, self._factors[row])
                self._inner_plan.execute()
                source = self._turned_parts.reshape(-1)
            _twiddle(
                source, self._turned_parts.shape[1], self._staged_parts, length, self._twiddles, row, outer
            )
            self._row_plan.update_arrays(self._staged, result)
            self._row_plan.execute()
            _square_rows(parts, length, self._power_rows, row, outer)
        power = np.empty(self._window.n_fft, np.float32)
        _transpose(self._power_rows, length, power)
        return power
