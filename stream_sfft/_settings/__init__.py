"""Every option of a run, from flags and from a config file."""

from dataclasses import dataclass

from .core import AnalysisSettings, InputSettings, OutputSettings, RunSettings
from .live import LiveSettings
from .monitor import MonitorSettings
from .recording import RecordingSettings


# Fields, and so the lines of --help, come in the reverse order of the bases.
@dataclass(frozen=True, kw_only=True)
class Settings(
    RunSettings,
    MonitorSettings,
    RecordingSettings,
    OutputSettings,
    LiveSettings,
    AnalysisSettings,
    InputSettings,
):
    """A field for each option, already checked. None means that the user did not say."""
