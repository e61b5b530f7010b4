"""Writing a study as TOML."""

import json
import re
from collections.abc import Mapping
from typing import Any


def to_toml(document: Mapping[str, Any]) -> str:
    """A study as the text of a file."""
    lines, tables = [], []
    for key, value in document.items():
        if isinstance(value, dict):
            tables += ["", f"[{key}]", *map(_entry, value.items())]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for table in value:
                tables += ["", f"[[{key}]]", *map(_entry, table.items())]
        else:
            lines.append(_entry((key, value)))
    return "\n".join([*lines, *tables, ""])


def _entry(item: tuple[str, Any]) -> str:
    key, value = item
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(map(_entry, value.items())) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
