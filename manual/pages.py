"""The manual's pages, and the commands on them."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def commands(page: Path) -> Iterator[list[str]]:
    """The arguments of each command that needs no file of the reader's own.

    A TOML block that starts with a comment naming a file is written to it, in its turn.
    """
    text = page.read_text("utf-8")
    for language, block in re.findall(r"^```(sh|toml)\n(.*?)^```", text, re.M | re.S):
        if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", block)):
            Path(named[1]).write_text(block)
        for line in block.splitlines() if language == "sh" else ():
            if line.startswith("jaxcredit ") and not re.search(r"\$|JOB|HOST", line):
                yield shlex.split(line, comments=True)[1:]
