"""From a path to bytes, text or JSON, within stated limits."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import charset_normalizer
import numpy as np
from xopen import xopen

from simtrack_jax.atomic import PathLike
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.memory import available_bytes
from simtrack_jax.notes import Notes, quoted, some
from simtrack_jax.spelling import spelt

MAX_UNPACKED_BYTES = 2 * 10**9
MAX_JSON_DEPTH = 100
_MEMORY_PER_BYTE = 10  # what parsing needs for each byte of a file
BLOCK = 2**22
ZIP = b"PK\x03\x04"
_OFFICE = "[Content_Types].xml"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV, without one",
    b"\x89HDF": "HDF5 or NetCDF. Open it with xarray or h5py, and pass the array",
    b"CDF": "NetCDF. Open it with xarray, and pass the array",
    b"ARROW1": "an Arrow file. Open it with pandas.read_feather, and pass the table",
}
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]  # rarer ones look alike in a few names
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is compressed or is a zip of one file."""
    content = io.BytesIO()
    with reading(path), _unpacked(path) as stream:
        while block := stream.read(BLOCK):
            check_unpacked(content.tell() + len(block), str(path))
            content.write(block)
    return content.getvalue()


def check_unpacked(size: int, name: str) -> None:
    if size > BLOCK and size > (limit := min(MAX_UNPACKED_BYTES, available_bytes() // _MEMORY_PER_BYTE)):
        raise InputError(
            f"{name} holds over {limit / 1e9:.2g} GB once unpacked, the limit for one file here. Split it, "
            f"and track the parts in turn with {spelt('resume')}."
        )


def choose(
    kind: str, parts: Mapping[str, str], likely: Sequence[str], options: Mapping[str, Any], name: str
) -> str:
    """The sheet or variable that the option `kind` names, or the only `likely` one of `parts`."""
    wanted = options.get(kind)
    if str(wanted) in parts and wanted is not None:
        return str(wanted)
    if kind == "sheet" and isinstance(wanted, int) and 0 <= wanted < len(parts):  # as pandas counts them
        return list(parts)[wanted]
    if wanted is not None:
        raise unknown_name(kind, wanted, parts)
    if len(likely) == 1:
        return likely[0]
    listed = ", ".join(quoted(part) + f" ({parts[part]})" * bool(parts[part]) for part in likely[:20])
    fix = (
        f"Choose one with {spelt(kind)}." if kind in options else "Save the one to read in a file of its own."
    )
    raise InputError(f"{name} holds {len(likely):,} {kind}s: {listed}. {fix}")


def archive_members(path: PathLike) -> list[str]:
    """The files in a zip archive; none if `path` is something else."""
    with reading(path):
        if not Path(path).is_file() or not zipfile.is_zipfile(path):
            return []
        with zipfile.ZipFile(path) as archive:
            return [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]


def as_text(content: bytes, name: str, notes: Notes) -> str:
    # Any run of symbols may be a name or a unit, so no text is turned down for looking unlike prose.
    match = charset_normalizer.from_bytes(content, 1, 1, threshold=100, cp_isolation=_ENCODINGS).best()
    if match is None or "\0" in str(match):
        other = "not a text file. Save it as CSV in UTF-8; if it is a tar archive, unpack it first"
        kind = next((kind for magic, kind in _OTHER_FORMATS.items() if content.startswith(magic)), other)
        raise InputError(f"{name} is {kind}.")
    if not match.encoding.startswith("utf"):
        notes.append(f"{name} is not UTF-8, so it was read as Western European text ({match.encoding}).")
    return str(match)


def parse_json(text: str, place: str) -> Any:
    """The value of a JSON text that is nested no deeper than the limit."""
    if text.count("[") + text.count("{") > MAX_JSON_DEPTH:
        brackets = np.frombuffer(re.sub(r"[^][{}]+", "", _JSON_STRING.sub("", text)).encode(), np.uint8)
        steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
        if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_JSON_DEPTH:
            raise InputError(f"{place} is nested over {MAX_JSON_DEPTH} levels deep. Flatten its attributes.")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{place} is not valid JSON: {error}.") from error


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Report a library's failure on a file as bad input. None of them keeps to a few kinds of error."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and objects that hold no data
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {name}: {cause}.") from error


@contextmanager
def _unpacked(path: PathLike) -> Iterator[IO[bytes]]:
    members = archive_members(path)
    if "mimetype" in members:
        raise InputError(f"{path} is an OpenDocument file. Save the sheet as .xlsx or CSV.")
    if len(members) == 1:
        with zipfile.ZipFile(path) as archive, archive.open(members[0]) as stream:
            yield stream
    elif members and _OFFICE not in members:
        raise InputError(f"{path} holds {len(members)} files ({some(members)}). Unpack the one to read.")
    else:  # without the file's name, which a browser keeps when it unpacks a download
        with io.FileIO(path) as file, io.BufferedReader(io.FileIO(file.fileno(), closefd=False)) as unnamed:
            yield xopen(unnamed, "rb", threads=0)
