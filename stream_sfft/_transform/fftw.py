"""FFTW plans, with their wisdom kept in the user's cache folder."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyfftw
from numpy.typing import DTypeLike, NDArray

from .jit import cache_folder

_PLANNING_LIMIT_S = 3.0
_NOTICEABLE_SIZE = 2**17

log = logging.getLogger(__name__)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    array: NDArray[Any] = pyfftw.zeros_aligned(shape, dtype, n=64)
    return array


def _load_wisdom(path: Path) -> None:
    with suppress(OSError):
        parts = path.read_bytes().split(b"\0")
        if len(parts) == 3:
            pyfftw.import_wisdom(tuple(parts))


def _save_wisdom(path: Path) -> None:
    with suppress(OSError):
        draft = path.with_suffix(".draft")
        draft.write_bytes(b"\0".join(pyfftw.export_wisdom()))
        os.replace(draft, path)


def plan_fft(source: NDArray[Any], target: NDArray[Any], *, axis: int = -1, measure: bool = True) -> Any:
    """Plan forward transforms along an axis. Planning, and each `execute()`, may overwrite `source`.

    Plans differ in their rounding. So that a replay repeats exactly, a plan is measured once, under a
    lock, and every process then takes it from the wisdom. With nowhere to keep wisdom, it is estimated.
    """

    def plan(*flags: str, **keywords: float) -> Any:
        return pyfftw.FFTW(source, target, axes=(axis,), flags=(*flags, "FFTW_DESTROY_INPUT"), **keywords)

    def recall() -> Any:
        with suppress(RuntimeError):
            return plan("FFTW_MEASURE", "FFTW_WISDOM_ONLY", planning_timelimit=_PLANNING_LIMIT_S)

    folder = cache_folder()
    if folder is None or not measure:
        return plan("FFTW_ESTIMATE")
    # A file for each problem: loading stays quick, and no process waits for a plan that it does not need.
    layout = "-".join(map(str, (source.dtype, *source.shape, *source.strides, *target.strides, axis)))
    in_place = source.ctypes.data == target.ctypes.data
    path = folder / f"fftw-{pyfftw.__version__}" / f"{layout}{'-in-place' * in_place}.wisdom"
    _load_wisdom(path)
    if path.exists() and (known := recall()) is not None:
        return known
    from filelock import FileLock

    path.parent.mkdir(exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        _load_wisdom(path)
        if source.size >= _NOTICEABLE_SIZE:
            log.info("planning FFTs of %d points; this happens once for each size", source.shape[axis])
        measured = plan("FFTW_MEASURE", planning_timelimit=_PLANNING_LIMIT_S)
        _save_wisdom(path)
    return measured
