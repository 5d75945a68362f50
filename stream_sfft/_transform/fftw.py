"""FFTW plans, with their wisdom kept in the user's cache folder."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyfftw
from numpy.typing import DTypeLike, NDArray

from .jit import cache_folder

_PLANNING_LIMIT_S = 3.0
_PLANNER_TURN = threading.Lock()


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    array: NDArray[Any] = pyfftw.zeros_aligned(shape, dtype, n=64)
    return array


@contextmanager
def _private_wisdom() -> Iterator[None]:
    """FFTW consults whatever it learnt earlier, even to estimate, so plans would depend on their order."""
    with _PLANNER_TURN:
        theirs = pyfftw.export_wisdom()
        pyfftw.forget_wisdom()
        try:
            yield
        finally:
            pyfftw.forget_wisdom()
            pyfftw.import_wisdom(theirs)


def _load_wisdom(path: Path) -> bool:
    try:
        parts = tuple(path.read_bytes().split(b"\0"))
    except OSError:
        return False
    return len(parts) == 3 and all(pyfftw.import_wisdom(parts)[:2])


def _save_wisdom(path: Path) -> None:
    draft = path.with_suffix(".draft")
    draft.write_bytes(b"\0".join(pyfftw.export_wisdom()))
    os.replace(draft, path)


def plan_fft(source: NDArray[Any], target: NDArray[Any], *, axis: int = -1, measure: bool = True) -> Any:
    """Plan forward transforms along an axis. Planning, and each `execute()`, may overwrite `source`.

    Plans differ in their rounding. So that a replay repeats exactly, a plan is measured once, under a
    lock, and every process then takes it from the wisdom. With nowhere to keep wisdom, it is estimated.
    """

    def plan(*flags: str) -> Any:
        flags = (*flags, "FFTW_DESTROY_INPUT")
        return pyfftw.FFTW(source, target, axes=(axis,), flags=flags, planning_timelimit=_PLANNING_LIMIT_S)

    def recall(path: Path) -> Any:
        # A search that ran out of time leaves wisdom of a lower grade, which only an estimate will take.
        return plan("FFTW_ESTIMATE") if _load_wisdom(path) else None

    folder = cache_folder()
    with _private_wisdom():
        if folder is None or not measure:
            return plan("FFTW_ESTIMATE")
        # A file for each problem: loading stays quick, and no process waits for a plan that it does not need.
        layout = "-".join(map(str, (source.dtype, *source.shape, *source.strides, *target.strides, axis)))
        in_place = source.ctypes.data == target.ctypes.data
        path = folder / f"fftw-{pyfftw.__version__}" / f"{layout}{'-in-place' * in_place}.wisdom"
        if (known := recall(path)) is not None:
            return known
        from filelock import FileLock

        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                if not _load_wisdom(path):
                    plan("FFTW_MEASURE")
                    _save_wisdom(path)
        pyfftw.forget_wisdom()
        return recall(path) or plan("FFTW_ESTIMATE")
