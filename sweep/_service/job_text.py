"""Write a job as a job file."""

import json
import re
from collections.abc import Mapping
from typing import Any


def as_toml(job: Mapping[str, Any]) -> str:
    tables = {key: value for key, value in job.items() if isinstance(value, Mapping)}
    lines = _pairs({key: value for key, value in job.items() if key not in tables})
    if job["model"] is None:
        lines.insert(0, '# The model is in Python. Name its file here: model = "file.py"')
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_pairs(table)] if table else []
    return "\n".join(lines).lstrip() + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    # TOML writes numbers and strings as JSON does, except that it forbids a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
