"""FLAC, Ogg, MP3, AIFF and whatever else libsndfile decodes."""

import logging
from dataclasses import replace
from pathlib import Path

from stream_sfft._errors import InputError, StreamError
from stream_sfft.adapters import Capture, Samples, Settings, sample_format

from ._capture_facts import Facts, first_known, stream_info
from ._capture_names import name_facts
from ._decoded import DecodedSamples
from ._layout import choose_layout

SUFFIXES = frozenset(
    ".8svx .aif .aifc .aiff .au .avr .bwf .caf .flac .htk .iff .ircam .mp2 .mp3 .nist .oga .ogg .opus .paf "
    ".pvf .rf64 .sds .sf .snd .sph .svx .voc .w64 .wav .wave .wve .xi".split()
)
# Bare samples can pass for MP3 or HTK, so a file with another suffix must start with one of these.
SIGNATURES = (b"fLaC", b"OggS", b"FORM", b".snd", b"caff", b"riff", b"NIST", b"ID3\3", b"ID3\4", b"MATLAB 5")

log = logging.getLogger(__name__)


class SoundFileCapture(Capture):
    def __init__(self, path: Path, settings: Settings, *witnesses: Facts) -> None:
        import soundfile

        self._path = path
        self._file = soundfile.SoundFile(path)
        stored = sample_format("f32")
        self._layout = choose_layout(path, stored, self._file.channels, settings)
        self.sample_count = self._file.frames
        self.info = stream_info(
            path,
            self._file.format,
            self._layout.sample_format,
            settings,
            Facts("the header", self._file.samplerate),
        )
        self._decoded = DecodedSamples(self._decode, self._layout.sample_format, self.sample_count)

    def read(self, position: int, count: int) -> Samples:
        return self._decoded.read(position, count)

    def _decode(self, position: int, out: Samples) -> None:
        self._file.seek(position)
        out[:] = self._layout.select(self._file.read(len(out), "float32", always_2d=True))
