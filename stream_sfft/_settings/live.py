"""The options of live sources and of the ZeroMQ publisher."""

from dataclasses import dataclass

from . import values
from .options import option


@dataclass(frozen=True, kw_only=True)
class LiveSettings:
    publish: str | None = option(
        "publish",
        "output",
        "bind a ZeroMQ publisher, such as tcp://127.0.0.1:5556",
        default=None,
        parse=values.text,
        metavar="ADDRESS",
    )
    wait_for_subscriber: bool = option(
        "wait_for_subscriber", "output", "read no samples until somebody subscribes", default=False
    )
