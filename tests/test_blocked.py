"""The blocked dense transform, for every radix and sample format, against numpy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import true_values

from stream_sfft._formats import SIGMF_FORMATS
from stream_sfft._transform import blocked
from stream_sfft._transform.blocked import BlockedTransform
from stream_sfft._transform.costs import Split, choose_split
from stream_sfft._transform.frame import RawFrame
from stream_sfft._transform.lanes import LANES
from stream_sfft._transform.window import Window


def assert_matches_numpy(split, size, format_name="cf32_le", swap_iq=False):
    n_fft, stored = math.prod(split.radices) * split.length, SIGMF_FORMATS[format_name]
    values = np.random.default_rng(size).uniform(-0.99, 0.99, (n_fft, 2))
    memory = (values / stored.scale + stored.zero).astype(stored.host_dtype)
    if stored.dtype.kind == "f":
        memory[size:] = np.nan  # shows if anything past the frame is read, even at a weight of zero
    parts = memory[:size].ravel()
    parts.setflags(write=False)
    # A rectangular window gives the first and last samples their full weight.
    transform = BlockedTransform(Window("rectangular", size, n_fft), split)
    power = transform.power(RawFrame(parts, True, swap_iq, complex(stored.zero, stored.zero), stored.scale))

    samples = stored.to_float(memory[:size])
    truth = true_values(1j * samples.conj() if swap_iq else samples, n_fft, "rectangular")
    tolerance = 2e-6 * np.abs(truth).max()
    np.testing.assert_allclose(np.sqrt(power), np.fft.fftshift(np.abs(truth)), atol=tolerance)
    columns, residues = np.divmod(np.arange(n_fft), len(transform.row_starts))
    np.testing.assert_allclose(
        transform.values[transform.row_starts[residues] + columns], truth, atol=tolerance
    )


@pytest.mark.parametrize(
    ("radices", "length"),
    [((2, 8), 64), ((3, 4, 5), 80), ((5, 6, 7), 112), ((7, 11), 1072), ((13, 13), 64), ((4, 5, 3, 2), 96)],
)
def test_every_radix(radices, length):
    assert_matches_numpy(Split(radices, length), math.ceil(math.prod(radices) * length / 1.06))


@given(st.integers(0, 70), st.booleans())
@settings(max_examples=25)
def test_a_frame_may_end_anywhere_in_a_vector(padding, swap_iq):
    assert_matches_numpy(Split((4, 5), 80), 1600 - padding, swap_iq=swap_iq)


@pytest.mark.parametrize("name", ["cf64_le", "ci32_le", "cu32_le", "ci16_le", "cu16_le", "ci8", "cu8"])
def test_every_sample_format(name):
    assert_matches_numpy(Split((4, 5), 80), 1555, name)


def test_a_frame_too_long_for_the_cache_is_finished_in_parts(monkeypatch):
    monkeypatch.setattr(blocked, "_CACHED_POINTS", 0)
    assert_matches_numpy(Split((3, 4, 5), 80), 4800)


@given(st.lists(st.sampled_from([2, 2, 2, 2, 3, 5, 7, 11, 13, 17]), min_size=6, max_size=20).map(math.prod))
def test_every_split_has_the_shape_that_the_kernels_need(n_fft):
    if (split := choose_split(n_fft)) is not None:
        assert math.prod(split.radices) * split.length == n_fft
        assert split.length % LANES == 0
        assert min(math.prod(split.radices), split.length // 2) >= LANES
        assert len(split.radices) >= 2
