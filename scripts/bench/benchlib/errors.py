"""The error that ends a benchmark with a message and no traceback."""


class BenchError(Exception):
    """A fault in the input, the tools or the measured program."""
