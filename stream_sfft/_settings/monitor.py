"""The options of the page, the tracker and the alarms."""

from dataclasses import dataclass

from . import values
from .options import option


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    web: int | None = option(
        "web",
        "output",
        "serve the waterfall page on this port",
        default=None,
        parse=values.integer(0, 65535),
        metavar="PORT",
    )
    alarm_record: str | None = option(
        "alarm_record",
        "output",
        "the folder for recordings that alarms trigger",
        default=None,
        parse=values.text,
        metavar="DIR",
    )
