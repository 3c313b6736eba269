"""Keeping the daemon's imports small."""

import importlib
import sys


def import_structlog_without_rich() -> None:
    """structlog loads rich and pygments if it finds them, for coloured tracebacks: 7 MB that a daemon never uses."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]  # Python's own way to make an import fail.
        try:
            importlib.import_module("structlog")
        finally:
            del sys.modules["rich"]
