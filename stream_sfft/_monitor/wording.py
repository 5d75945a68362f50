"""Frequencies, times and events as people read them."""

import math
from datetime import UTC, datetime

from .._text import printable
from ..adapters import Message

_UNITS = ((1e10, 1e9, "GHz"), (1e6, 1e6, "MHz"), (3e4, 1e3, "kHz"))
"""Each with the frequency at which it takes over: audio reads best in Hz, and most radio in MHz."""


def frequency_unit(largest_hz: float) -> tuple[float, str]:
    return next(((scale, unit) for least, scale, unit in _UNITS if abs(largest_hz) >= least), (1.0, "Hz"))


def format_hz(freq_hz: float, resolution_hz: float | None = None, largest_hz: float | None = None) -> str:
    """Give the digits that `resolution_hz` needs, in the unit that suits `largest_hz`."""
    scale, unit = frequency_unit(freq_hz if largest_hz is None else largest_hz)
    if resolution_hz is None:
        return f"{freq_hz / scale:.9g} {unit}"
    decimals = min(12, max(0, math.ceil(math.log10(scale / resolution_hz))))
    return f"{freq_hz / scale:z.{decimals}f} {unit}"


def format_duration(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s, 1), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours}:{minutes:02d}:{seconds:04.1f}" if hours else f"{minutes}:{seconds:04.1f}"


def format_moment(time_ns: int | None, sample_index: int, sample_rate_hz: float) -> str:
    """UTC if the stream has a clock, otherwise the time since its first sample."""
    if time_ns is None:
        return format_duration(sample_index / sample_rate_hz)
    return f"{datetime.fromtimestamp(time_ns // 10**9, UTC):%H:%M:%S}Z"


def describe_event(event: Message, resolution_hz: float | None = None) -> str:
    """Return one line, safe for a terminal."""
    words = [event["kind"].replace("_", " ")]
    if event.get("name") is not None:
        words.append(f"{event['name']} ({event.get('condition')})")
    elif event.get("id") is not None:
        words.append(f"#{event['id']}")
    if event.get("freq_hz") is not None:
        words.append(format_hz(event["freq_hz"], resolution_hz))
    for field, unit in (("level_dbfs", "dBFS"), ("level_dbm", "dBm")):
        if event.get(field) is not None:
            words.append(f"{event[field]:z.1f} {unit}")
    return printable("  ".join(words))
