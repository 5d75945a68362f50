"""The stage after the transform, which turns frames into events."""

from ..adapters import Frame, Message, Settings


class Monitor:
    def __init__(self, settings: Settings) -> None:
        self.required_floor_dbfs: float | None = None
        """A level that the next frame's floor must reach, whatever the requested depth."""

    def update(self, frame: Frame) -> list[Message]:
        return []
