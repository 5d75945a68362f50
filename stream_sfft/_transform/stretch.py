"""Checking a result against a stretch of consecutive samples.

A view reads every s-th sample, so pulses whose period shares a factor with each view's s can avoid them all.
They cannot avoid consecutive samples.
"""

import math

import numpy as np

from .fftw import aligned_zeros
from .frame import RawFrame
from .jit import lean_kernel, subroutine
from .primitives import Floats, as_float32, prefetch
from .workspace import Workspace, turn

_SHORTEST, _LONGEST = 128, 2048
_PRODUCTS_PER_VIEW_BIN = 70
"""Keeps this check to about a tenth of a frame's work."""
_LANES = 32
_OUTLIER_OVER_MEAN = 3.5
_FOLDED_PERIODS = (6, 10, 12, 14, 15, 18, 20, 21, 22)
"""Two views have coprime strides, so a period needs two different primes to avoid both."""


def stretch_length(work: Workspace, count: int, size: int) -> int:
    """As long as is cheap, and long enough for the period that suits all three views, where that is short."""
    affordable = _PRODUCTS_PER_VIEW_BIN * min(work.moduli) // (count + 1)
    common_period = work.n_fft // math.gcd(*work.moduli)
    wanted = max(_SHORTEST, affordable, common_period if common_period <= _LONGEST else 0)
    return min(wanted, _LONGEST, size // 4) // 4 * 4


def stretch_scratch(work: Workspace) -> Floats:
    return aligned_zeros((6, (max(len(work.bins), _LONGEST) // _LANES + 2) * _LANES + 16), np.float32)


@subroutine
def _synthesise(work: Workspace, count: int, start: int, length: int, scratch: Floats) -> None:
    """Sum the support's tones into the last two rows of `scratch`, four samples to a pass over the tones."""
    padded = -(-count // _LANES) * _LANES
    real, imag, step_real, step_imag = scratch[0], scratch[1], scratch[2], scratch[3]
    for entry in range(count):
        tone = work.values[entry] * turn(work.roots, work.n_fft, work.bins[entry], start)
        step = turn(work.roots, work.n_fft, work.bins[entry], 1)
        real[entry], imag[entry] = tone.real, tone.imag
        step_real[entry], step_imag[entry] = step.real, step.imag
    for entry in range(count, padded):
        real[entry] = imag[entry] = 0
    for index in range(0, length, 4):
        r0 = i0 = r1 = i1 = r2 = i2 = r3 = i3 = np.float32(0)
        for entry in range(padded):
            a, b, c, s = real[entry], imag[entry], step_real[entry], step_imag[entry]
            r0, i0, a, b = r0 + a, i0 + b, a * c - b * s, a * s + b * c
            r1, i1, a, b = r1 + a, i1 + b, a * c - b * s, a * s + b * c
            r2, i2, a, b = r2 + a, i2 + b, a * c - b * s, a * s + b * c
            r3, i3, real[entry], imag[entry] = r3 + a, i3 + b, a * c - b * s, a * s + b * c
        reals, imags = scratch[4, index:], scratch[5, index:]
        reals[0], reals[1], reals[2], reals[3] = r0, r1, r2, r3
        imags[0], imags[1], imags[2], imags[3] = i0, i1, i2, i3


@subroutine
def _outlier_lines(magnitudes: Floats, mean: float) -> float:
    """Pulses that stand out make spectral lines as strong as their sum, spread over the stretch."""
    limit, total = as_float32(_OUTLIER_OVER_MEAN * mean), as_float32(0)
    for index in range(len(magnitudes)):
        total += magnitudes[index] if magnitudes[index] > limit else as_float32(0)
    return (total / len(magnitudes)) ** 2


@subroutine
def _folded_lines(magnitudes: Floats, mean_power: float, n_fft: int) -> float:
    """Frequent pulses can be as weak as the noise, and show only when the stretch is folded at their period."""
    worst = 0.0
    for period in _FOLDED_PERIODS:
        repeats = len(magnitudes) // period
        if n_fft % period or repeats < 4:
            continue
        by_chance = mean_power * (1 + 6 / math.sqrt(repeats) + 16 / repeats)
        for phase in range(period):
            total = as_float32(0)
            for repeat in range(repeats):
                total += magnitudes[np.uint64(phase + repeat * period)] ** 2
            worst = max(worst, (total / repeats - by_chance) / period**2)
    return worst


@lean_kernel
def stretch_residual(
    work: Workspace, count: int, frame: RawFrame, window: Floats, start: int, length: int, scratch: Floats
) -> tuple[float, float]:
    """Subtract the support's tones from the samples, with the window taken out.

    Return the mean power of what is left, and the power of the spectral lines of any pulses in it.
    """
    width = 2 if frame.is_complex else 1
    for index in range(0, length, 8):
        prefetch(frame.parts, width * (start + index))
        prefetch(window, start + index)
    _synthesise(work, count, start, length, scratch)
    parts, weights, magnitudes = frame.parts[width * start :], window[start:], scratch[0, :length]
    first_tones, second_tones = scratch[5 if frame.swap_iq else 4], scratch[4 if frame.swap_iq else 5]
    first_zero, second_zero = as_float32(frame.zero.real), as_float32(frame.zero.imag)
    first_scale, second_scale = as_float32(frame.scale), as_float32(frame.scale * (width - 1))
    total, total_power = as_float32(0), as_float32(0)
    for index in range(length):
        gain = as_float32(1) / (weights[index] * as_float32(work.n_fft))
        first = (as_float32(parts[width * index]) - first_zero) * first_scale
        second = (as_float32(parts[width * index + width - 1]) - second_zero) * second_scale
        power = (first - first_tones[index] * gain) ** 2 + (second - second_tones[index] * gain) ** 2
        magnitudes[index] = math.sqrt(power)
        total, total_power = total + magnitudes[index], total_power + power
    mean_power = total_power / length
    lines = max(_outlier_lines(magnitudes, total / length), _folded_lines(magnitudes, mean_power, work.n_fft))
    return mean_power, lines


def stretch_is_clean(mean_power: float, line_power: float, noise: float, floor: float) -> bool:
    """`noise` is the power in a sample that the views lead us to expect. It may rise and fall in the frame."""
    return mean_power <= 4 * noise + 2 * floor and line_power <= floor / 4
