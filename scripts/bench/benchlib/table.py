"""Prints Markdown tables that also line up in a terminal, and formats their figures."""

from collections.abc import Iterable

MIN_WIDTH = 7


class Table:
    """Prints its head at once and each row as it comes, since a row may take minutes.

    `widest` holds rows, or their first cells, that the columns must have room for.
    """

    def __init__(self, *headings: str, widest: Iterable[Iterable[str]] = ()) -> None:
        self.widths = [max(len(heading), MIN_WIDTH) for heading in headings]
        for row in widest:
            for column, cell in enumerate(row):
                self.widths[column] = max(self.widths[column], len(cell))
        self.row(*headings)
        print("|" + "|".join("-" * (width + 2) for width in self.widths) + "|")

    def row(self, *cells: str) -> None:
        pairs = zip(cells, self.widths, strict=True)
        print(
            f"| {' | '.join(cell.ljust(width) for cell, width in pairs)} |", flush=True
        )


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """Prints a table whose rows are all known."""
    known = [list(row) for row in rows]
    table = Table(*headings, widest=known)
    for row in known:
        table.row(*row)


def change(ratio: float, digits: int = 1) -> str:
    """A ratio as a signed percentage: 0.75 is `-25.0%`. Zero has no sign."""
    text = f"{ratio - 1:+.{digits}%}"
    return text if float(text[:-1]) else text[1:]


def times(ratio: float) -> str:
    """A ratio as a factor: 2.5 is `2.50x`."""
    return f"{ratio:.2f}x"
