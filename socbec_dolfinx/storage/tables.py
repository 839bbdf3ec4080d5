"""JSON and CSV."""

import csv
import io
import json
import re
from numbers import Real
from typing import Any

FORMULA = re.compile(r"(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)\s*[-+=@]")  # and not a number


def json_bytes(document: dict[str, Any]) -> bytes:
    return (json.dumps(document, indent=2, allow_nan=False) + "\n").encode()


def csv_bytes(columns: list[str], rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_entry, line) for line in lines)
    return text.getvalue().encode()


def _entry(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets its mark for text."""
    if value is None or isinstance(value, Real):
        return value
    text = " ".join(str(value).splitlines())  # a bare carriage return would start a row
    return f"'{text}" if FORMULA.match(text) else text
