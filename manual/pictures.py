"""Follow the guides, and take their pictures from the reports that they write.

    python -m manual.pictures [GUIDE.md ...]

A picture's alternative text is the start of its title in a report.
"""

import base64
import contextlib
import html
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from manual.pages import ROOT, commands


def draw(guide: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for arguments in commands(guide):
            subprocess.run([sys.executable, "-m", "jaxcredit", *arguments], check=True)
        reports = "".join(path.read_text("utf-8") for path in sorted(Path().rglob("*.html")))
    images = re.findall(r'<img alt="(.*?)" src="data:image/png;base64,(.*?)">', reports)
    drawn = {html.unescape(title): content for title, content in images}
    for start, target in re.findall(r"!\[(.*?)\]\((.*?)\)", guide.read_text("utf-8")):
        if not (titles := [title for title in drawn if title.startswith(start)]):
            sys.exit(f"{guide.name}: no picture's title starts with {start!r}, among {list(drawn)}")
        (guide.parent / target).write_bytes(base64.b64decode(drawn[titles[0]]))


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted((ROOT / "docs/guides").glob("*.md")):
        draw(Path(name).resolve())
