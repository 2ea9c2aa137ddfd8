"""Builds for 64-bit Arm on x86-64, and runs the result under QEMU."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
TOOLS = TARGET / "tools/arm"


class ArmError(Exception):
    """A fault that is told to the user without a traceback."""
