"""The address at which a proxy shows the service."""

import re
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from sweep._errors import InputError

_USUAL_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class PublicUrl:
    name: str
    origin: str
    """Spelt as a browser sends it: in lower-case ASCII, and without the scheme's usual port."""
    prefix: str
    """Empty, or a path with no slash at its end."""

    @classmethod
    def read(cls, text: str) -> "PublicUrl":
        with suppress(ValueError):
            parts = urlsplit(text)
            name = (parts.hostname or "").encode("idna").decode()
            if (
                parts.scheme in _USUAL_PORTS
                and re.fullmatch(r"[\w.:-]+", name)
                and parts.port != 0
                and "@" not in parts.netloc
                and not re.search(r"[\s?#]", text)
            ):
                host = f"[{name}]" if ":" in name else name
                port = "" if parts.port in (None, _USUAL_PORTS[parts.scheme]) else f":{parts.port}"
                return cls(name, f"{parts.scheme}://{host}{port}", parts.path.rstrip("/"))
        raise InputError(
            "Cannot read --public-url. Give the page's one address, with no password, ? or #, "
            "like https://lab.example.org/sweep/."
        )

    @property
    def url(self) -> str:
        return self.origin + self.prefix

    def is_host(self, header: str) -> bool:
        """Whether a Host header is this address's, with its port or without."""
        return header.lower() in (self.origin.partition("://")[2], self.name, f"[{self.name}]")
