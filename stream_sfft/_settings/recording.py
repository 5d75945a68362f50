"""The options of the outputs that other tools read: SigMF recordings and rtl_power CSV."""

from dataclasses import dataclass

from . import values
from .options import option


@dataclass(frozen=True, kw_only=True)
class RecordingSettings:
    record: str | None = option(
        "record", "output", "record the raw stream as SigMF", default=None, parse=values.text, metavar="PATH"
    )
    csv: str | None = option(
        "csv",
        "output",
        "write spectra in rtl_power's format",
        default=None,
        parse=values.text,
        metavar="PATH",
    )
    overwrite: bool = option("overwrite", "output", "let a recording replace existing files", default=False)
