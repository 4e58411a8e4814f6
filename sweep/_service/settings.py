"""What a server is started with, and how it says no."""

from dataclasses import dataclass
from pathlib import Path

from sweep._service.public_url import PublicUrl

MAX_BODY_BYTES = 4 * 2**20
CHECK_SECONDS = 30
"""To read a job and trace its equations once."""
POINT_SECONDS = 120
"""To compile and follow one trajectory."""
DOWNLOAD_SECONDS = CURVES_SECONDS = 600


@dataclass(frozen=True)
class Settings:
    data: Path
    host: str
    token: str | None
    max_points: int
    max_seconds: int
    max_queue: int
    scheduler: str | None = None
    cluster: str | None = None
    public: PublicUrl | None = None
    device: str = "auto"


class Refused(Exception):
    """Becomes a response with this status, and the message as its `detail`."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
