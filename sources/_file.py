"""Opening a capture file with the reader that suits it."""

from contextlib import ExitStack
from pathlib import Path

from stream_sfft.adapters import Capture, Settings

from . import _libsndfile
from ._raw import format_in_name, open_raw
from ._riff import is_wav
from ._storage import open_storage
from ._wav import open_wav


class _CaptureOpener:
    def __call__(self, location: str, settings: Settings) -> Capture:
        path = Path(location)
        with ExitStack() as on_failure:
            storage = open_storage(path)
            on_failure.callback(storage.close)
            head = storage.read(0, min(12, storage.size_bytes)).tobytes()
            capture = (open_wav if is_wav(head) else open_raw)(path, storage, settings)
            on_failure.pop_all()
        return capture

    def recognises(self, path: str | Path) -> bool:
        """Whether a file's name is a capture's. Of a SigMF pair, only the metadata counts."""
        path = Path(path)
        return path.suffix.lower() in _libsndfile.SUFFIXES or format_in_name(path) is not None


open_capture = _CaptureOpener()
