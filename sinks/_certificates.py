"""Each sparse frame's certificate as a JSON line."""

import logging

from stream_sfft.adapters import Frame, RunInfo, Settings

from ._jsonl import LinesSink

log = logging.getLogger(__name__)


class CertificateSink(LinesSink):
    def __init__(self, settings: Settings, run: RunInfo) -> None:
        super().__init__(settings.certificates or "-")
        self._saw_frame = self._saw_certificate = False

    def on_frame(self, frame: Frame) -> None:
        self._saw_frame = True
        if (certificate := frame.spectrum.certificate) is not None:
            self._saw_certificate = True
            self.write_line({"seq": frame.seq, "sample_index": frame.sample_index} | certificate)

    def close(self) -> None:
        super().close()
        if self._saw_frame and not self._saw_certificate:
            log.warning(
                "no certificates were written, because every frame was dense. See --mode and --range-db."
            )
