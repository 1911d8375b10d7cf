"""Print the papers' tables beside ours, and write them and the figures to a folder."""

import argparse
import sys
from pathlib import Path

from jaxcredit.io.output.report import to_png
from jaxcredit.io.results.base import Picture
from papers import tables
from papers.cases import read_cases
from papers.figures import FIGURES


def main() -> None:
    parser = argparse.ArgumentParser("python -m papers", description=__doc__)
    parser.add_argument("tables", type=Path, help="tables.json, with the published values")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for draw in FIGURES:
        path = arguments.folder / f"{draw.__name__}.png"
        path.write_bytes(to_png(Picture(draw.__name__, draw)))
        print(f"drew {path}", file=sys.stderr)
    if not arguments.tables.is_file():
        sys.exit(f"{arguments.tables} does not exist, so there are no tables to compare")
    text = "\n".join(tables.lines(read_cases(arguments.tables)))
    (arguments.folder / "tables.md").write_text(text + "\n", encoding="utf-8")
    print(text)


main()
