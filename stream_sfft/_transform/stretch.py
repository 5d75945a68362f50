"""Checking a result against a stretch of consecutive samples.

A view reads every s-th sample, so pulses whose period shares a factor with each view's s can avoid them all.
They cannot avoid consecutive samples.
"""

import math

import numpy as np

from .frame import RawFrame
from .jit import lean_kernel
from .primitives import Floats
from .workspace import Workspace, turn

_SHORTEST, _LONGEST = 128, 2048
_PRODUCTS_PER_VIEW_BIN = 100
"""Keeps this check to about a tenth of a frame's work."""
_LANES = 16


def stretch_length(work: Workspace, count: int, size: int) -> int:
    """As long as is cheap, and long enough for the period that suits all three views, where that is short."""
    affordable = _PRODUCTS_PER_VIEW_BIN * min(work.moduli) // (count + 1)
    common_period = work.n_fft // math.gcd(*work.moduli)
    return min(max(_SHORTEST, affordable, common_period * (common_period <= _LONGEST)), _LONGEST, size // 4)


def stretch_scratch(work: Workspace) -> Floats:
    return np.zeros((4, len(work.bins) + _LANES), np.float32)


@lean_kernel
def stretch_residual(
    work: Workspace, count: int, frame: RawFrame, window: Floats, start: int, length: int, scratch: Floats
) -> tuple[float, float]:
    """Return the highest and the mean power of the samples less the support's tones, with the window taken out."""
    padded = -(-count // _LANES) * _LANES
    real, imag, step_real, step_imag = scratch[0], scratch[1], scratch[2], scratch[3]
    for entry in range(count):
        tone = work.values[entry] * turn(work.roots, work.n_fft, work.bins[entry], start)
        step = turn(work.roots, work.n_fft, work.bins[entry], 1)
        real[entry], imag[entry], step_real[entry], step_imag[entry] = (
            tone.real,
            tone.imag,
            step.real,
            step.imag,
        )
    for entry in range(count, padded):
        real[entry] = imag[entry] = 0
    highest, total = 0.0, 0.0
    for index in range(start, start + length):
        sum_real, sum_imag = np.float32(0), np.float32(0)
        for entry in range(padded):
            a, b = real[entry], imag[entry]
            sum_real, sum_imag = sum_real + a, sum_imag + b
            real[entry] = a * step_real[entry] - b * step_imag[entry]
            imag[entry] = a * step_imag[entry] + b * step_real[entry]
        first, second = np.float64(frame.parts[index]) - frame.zero.real, 0.0
        if frame.is_complex:
            first = np.float64(frame.parts[2 * index]) - frame.zero.real
            second = np.float64(frame.parts[2 * index + 1]) - frame.zero.imag
        if frame.swap_iq:
            first, second = second, first
        gain = 1 / (np.float64(window[index]) * work.n_fft)
        power = (first * frame.scale - sum_real * gain) ** 2 + (second * frame.scale - sum_imag * gain) ** 2
        highest, total = max(highest, power), total + power
    return highest, total / length


def stretch_is_clean(highest: float, mean: float, noise: float, floor: float) -> bool:
    """`noise` is the power in a sample that the views lead us to expect, which may rise and fall in the frame.

    Pulses P samples apart, with lines at the floor, have P² times its power, and add P times it to the mean.
    """
    return mean <= 4 * noise + 2 * floor and highest <= 30 * max(noise, mean) + 16 * floor
