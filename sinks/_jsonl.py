"""Peaks and events as JSON lines."""

import json
import sys
from typing import Any, BinaryIO

from stream_sfft._errors import InputError, StreamError
from stream_sfft._messages import peaks_message
from stream_sfft.adapters import Frame, Message, RunInfo, Settings, Sink


class LinesSink(Sink):
    """Writes whole lines to a file, or to standard output for `-`."""

    wants_bins = False

    def __init__(self, path: str) -> None:
        self._path = path
        self._file: BinaryIO | None = None
        # Appending proves that it can be written, and loses nothing if another setting then proves wrong.
        self._open("ab").close()

    def _open(self, mode: str) -> Any:
        try:
            if self._path == "-":
                return open(sys.stdout.fileno(), "wb", buffering=0, closefd=False)
            return open(self._path, mode, buffering=0)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}. Choose another path.") from None

    def start(self) -> None:
        self._file = self._open("wb")

    def write_line(self, message: Message) -> None:
        self.write_bytes(json.dumps(message, separators=(",", ":"), allow_nan=False).encode() + b"\n")

    def write_bytes(self, line: bytes) -> None:
        assert self._file is not None
        written = 0
        try:
            while written < len(line):
                written += self._file.write(line[written:])
        except BrokenPipeError:
            raise
        except OSError as error:
            if written and self._file.seekable():
                self._file.truncate(self._file.tell() - written)  # a full disk leaves no half line
            advice = "Free some space or choose another path."
            raise StreamError(f"cannot write {self._path}: {error.strerror}. {advice}") from None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


class PeakLinesSink(LinesSink):
    def __init__(self, settings: Settings, run: RunInfo) -> None:
        super().__init__(settings.jsonl or "-")
        self._calibration_db = settings.calibration_db

    def on_frame(self, frame: Frame) -> None:
        self.write_line(peaks_message(frame, self._calibration_db))


class EventLinesSink(LinesSink):
    wants_events = True

    def __init__(self, settings: Settings, run: RunInfo) -> None:
        super().__init__(settings.events or "-")

    def on_event(self, event: Message) -> None:
        self.write_line(event)
