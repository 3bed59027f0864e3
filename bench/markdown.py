"""Print results as Markdown."""

from collections.abc import Iterable, Sequence


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they arrive, so a run that is cut short still leaves a table."""

    def line(cells: Sequence[object]) -> None:
        texts = [" ".join(str(cell).split()).replace("|", "\\|") for cell in cells]
        print("|", " | ".join(texts + [""] * (len(header) - len(texts))), "|", flush=True)

    print(f"\n### {title}\n")
    line(header)
    line([":--", *["--:"] * (len(header) - 1)])
    for row in rows:
        line(row)


def ms(seconds: float) -> str:
    return f"{seconds * 1000:,.2f}"


def mib(size: int) -> str:
    return f"{size / 2**20:,.0f}"
