"""One frame in, one spectrum out."""

import math

import numpy as np

from .._formats import SampleFormat, Samples
from .fftw import aligned_zeros, plan_fft
from .jit import kernel
from .options import TransformOptions
from .peaks import BLOCK_COLUMNS, PeakFinder, summarise_block
from .spectrum import LOWEST_DBFS, LOWEST_POWER, Axis, Peaks, Spectrum
from .window import Window


@kernel
def _summarise(bits, highest, typical):
    for block in range(len(highest)):
        summarise_block(bits, block, 0, highest, typical)


class Engine:
    def __init__(self, options: TransformOptions) -> None:
        self.options = o = options
        self.n_fft = n = o.size
        self.required_floor_dbfs: float | None = None
        self._window = Window(o.window, o.size, n)
        self._in = aligned_zeros(n, np.float32 if o.real else np.complex64)
        self._out = aligned_zeros(n // 2 + 1 if o.real else n, np.complex64)
        self._plan = plan_fft(self._in, self._out)
        self._finder = PeakFinder(self._window, len(self._out), o.real, o.max_peaks)
        self.tune(0.0, 1.0)

    def tune(self, center_hz: float, sample_rate_hz: float) -> None:
        self._axis = Axis(
            size=self.options.size,
            n_fft=self.n_fft,
            real=self.options.real,
            center_hz=center_hz,
            sample_rate_hz=sample_rate_hz,
            noise_bandwidth_bins=self._window.noise_bandwidth_bins,
        )

    def prepare(self, sample_format: SampleFormat) -> None:
        self.transform(
            np.zeros(sample_format.shape(self.options.size), sample_format.host_dtype), sample_format, 0
        )

    @np.errstate(all="ignore")
    def transform(self, samples: Samples, sample_format: SampleFormat, frame_index: int) -> Spectrum:
        o = self.options
        x = (samples.reshape(-1).astype(np.float32) - np.float32(sample_format.zero)) * np.float32(
            sample_format.scale
        )
        if not o.real:
            x = x.view(np.complex64)
        if o.swap_iq:
            x = 1j * x.conj()
        if o.remove_dc:
            x = x - np.sum(x * self._window.samples)
        np.multiply(x, self._window.samples, out=self._in)
        self._plan.execute()
        power = self._out.real**2 + self._out.imag**2
        if o.real:
            power[1 : (self.n_fft + 1) // 2] *= 4
        else:
            power = np.fft.fftshift(power)
        top = float(power.max())
        if not math.isfinite(top):
            return Spectrum(
                axis=self._axis,
                path="dense",
                reason="nonfinite",
                load_factor=0.0,
                floor_dbfs=-LOWEST_DBFS, depth_dbfs=-LOWEST_DBFS,
                peaks=Peaks(np.empty(0), np.empty(0)),
                power=np.zeros_like(power),
            )
        depth = (
            max(LOWEST_DBFS, 10 * math.log10(max(top, LOWEST_POWER)) - o.range_db)
            if o.threshold_dbfs is None
            else o.threshold_dbfs
        )
        if self.required_floor_dbfs is not None:
            depth = min(depth, self.required_floor_dbfs)
        highest, typical = np.empty((2, -(-len(power) // BLOCK_COLUMNS)), np.int32)
        _summarise(power.view(np.int32), highest, typical)
        peaks = self._finder.find(
            self._axis,
            power,
            self._out[None],
            highest,
            typical,
            np.arange(len(highest)),
            10 ** (depth / 10),
            0,
        )
        return Spectrum(
            axis=self._axis,
            path="dense",
            reason="mode",
            load_factor=0.0,
            floor_dbfs=depth, depth_dbfs=depth,
            peaks=peaks,
            power=power,
        )
