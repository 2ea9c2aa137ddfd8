"""Runs a program for Arm on an emulated processor."""

import subprocess
from functools import cache
from pathlib import Path

from . import TOOLS

# One without the dot-product extension, and one with it, as in AWS's Graviton 2.
PLAIN, DOT_PRODUCT = "cortex-a72", "neoverse-n1"


def command(processor: str, *flags: str) -> list[str]:
    return ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-cpu", processor, *flags]


@cache
def counter() -> Path:
    """A plugin that prints the number of instructions, as the last line of standard error."""
    banner = subprocess.check_output(["qemu-aarch64", "--version"], text=True)
    # QEMU 9 refuses plugins of version 1, and those before it refuse version 2.
    version = 1 + (int(banner.split()[2].split(".")[0]) >= 9)
    plugin, source = TOOLS / "count.so", Path(__file__).with_name("count.c")
    TOOLS.mkdir(parents=True, exist_ok=True)
    flags = ["-O2", "-shared", "-fPIC", f"-DPLUGIN_VERSION={version}"]
    subprocess.run(["cc", *flags, "-o", plugin, source], check=True)
    return plugin
