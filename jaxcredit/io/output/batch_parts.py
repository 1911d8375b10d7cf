"""The finished pieces of a run, kept in a folder so that a killed run can resume."""

import contextlib
import hashlib
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxcredit.batch.runner import Fault, Piece
from jaxcredit.errors import InputError
from jaxcredit.io.output.files import write_file

PARTS_VERSION = 1

_MANIFEST = "manifest.json"
_OURS = re.compile(r"part-\d+-\d+\.npz|\.[0-9a-f]{32}\.partial")


class Parts:
    """`facts` are whatever the results depend on. A folder made under other facts is refused."""

    def __init__(self, folder: Path, facts: dict[str, Any], restart: bool = False) -> None:
        self.folder = folder
        manifest = json.dumps({"version": PARTS_VERSION, "facts": facts}, indent=2, sort_keys=True)
        self._stamp = hashlib.sha256(manifest.encode()).hexdigest()
        try:
            folder.mkdir(exist_ok=True)
            names = {path.name for path in folder.iterdir()}
        except OSError as error:
            raise InputError(f"{folder}: cannot keep parts here: {error.strerror}") from None
        if _MANIFEST not in names and not all(map(_OURS.fullmatch, names)):
            raise InputError(f"{folder}: holds other files; choose a new folder for --parts")
        stored = self._stored_manifest() if _MANIFEST in names else None
        if stored is None or restart:
            self._remove_parts()
            write_file(folder / _MANIFEST, manifest)
        else:
            self._require_same(stored, json.loads(manifest))

    def load(self) -> Iterator[Piece]:
        """A damaged part is left out, and so is computed again."""
        for path in sorted(self.folder.glob("part-*.npz")):
            try:
                with open(path, "rb") as stream, np.load(stream) as file:
                    arrays = dict(file)
                about = json.loads(arrays.pop("about").tobytes())
                if about["stamp"] != self._stamp:
                    raise ValueError("it is from another run")
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
                warnings.warn(f"{path} will be computed again: {error}", stacklevel=1)
                path.unlink()
                continue
            faults = [Fault(*fault) for fault in about["faults"]]
            yield Piece(about["book"], about["scenarios"], arrays, faults, about["warnings"])

    def save(self, piece: Piece) -> None:
        about = {**piece._asdict(), "arrays": None, "version": PARTS_VERSION, "stamp": self._stamp}
        buffer = io.BytesIO()
        arrays: Any = {"about": np.frombuffer(json.dumps(about).encode(), np.uint8), **piece.arrays}
        np.savez(buffer, **arrays)
        write_file(self.folder / f"part-{piece.book}-{piece.scenarios[0]}.npz", buffer.getvalue())

    def remove(self) -> None:
        self._remove_parts()
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # it may hold the results
            self.folder.rmdir()

    def _remove_parts(self) -> None:
        for path in self.folder.iterdir():
            if _OURS.fullmatch(path.name):
                path.unlink()

    def _stored_manifest(self) -> dict[str, Any]:
        with contextlib.suppress(OSError, ValueError):
            stored = json.loads((self.folder / _MANIFEST).read_bytes())
            if isinstance(stored, dict) and isinstance(stored.get("facts"), dict):
                return stored
        raise InputError(
            f"{self.folder / _MANIFEST}: not a batch run's; remove the folder or choose another"
        )

    def _require_same(self, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
        old, new = ({**m["facts"], "the parts' format": m.get("version")} for m in (stored, wanted))
        if changed := sorted(key for key in old | new if old.get(key) != new.get(key)):
            raise InputError(
                f"{self.folder}: cannot resume, since {' and '.join(changed)} changed after these "
                "parts were computed; use --restart to discard them"
            )
