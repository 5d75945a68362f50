"""Replaying on two cores, where each frame stands alone."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

from .windows import Window
from .worker import Worker

PAIRED_SIZES = range(2**15, 2**17 + 1)
"""Smaller frames are mostly Python's work. Larger ones leave a core's own cache, and compete for the shared one."""


class PairedWorker(Worker):
    """Analyses every other frame in a second thread. For captures at full speed with no sparse path."""

    def run(self, stop: Event) -> None:
        self._twin = self._analysis.twin()
        with ThreadPoolExecutor(1, "second worker") as self._helper:
            super().run(stop)

    def _process(self, window: Window) -> None:
        if self._frames + 1 == self._frame_limit:
            super()._process(window)
            return
        # A capture's samples last only until its next read.
        copied = window._replace(samples=window.samples.copy())
        self._feed.release()
        first = self._helper.submit(self._twin.frame, copied, self._frames)
        try:
            following = self._feed.next_window(0)
            second = None if following is None else self._analysis.frame(following, self._frames + 1)
            self._feed.release()
        finally:
            self._emit(first.result())
        if second is not None:
            self._emit(second)
