"""From a path to bytes, text or JSON, within stated limits."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.memory import available_bytes
from simtrack_jax.notes import Notes, quoted, some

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
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]": bz2.open, rb"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
DAMAGED = (EOFError, RuntimeError, ValueError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    content = io.BytesIO()
    with _unpacked(path) as stream:
        while block := stream.read(BLOCK):
            check_unpacked(content.tell() + len(block), str(path))
            content.write(block)
    return content.getvalue()


def check_unpacked(size: int, name: str) -> None:
    if size > BLOCK and size > (limit := min(MAX_UNPACKED_BYTES, available_bytes() // _MEMORY_PER_BYTE)):
        raise InputError(
            f"{name} holds over {limit / 1e9:.2g} GB once unpacked, the limit for one file here. "
            "Split it, and track the parts in turn with resume=."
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
    fix = f"Choose one with {kind}=." if kind in options else "Save the one to read in a file of its own."
    raise InputError(f"{name} holds {len(likely):,} {kind}s: {listed}. {fix}")


def archive_members(path: PathLike) -> list[str]:
    """The files in a zip archive; none if `path` is something else."""
    with _reporting(path):
        if not Path(path).is_file() or not zipfile.is_zipfile(path):
            return []
        with zipfile.ZipFile(path) as archive:
            return _members(archive)


def open_text(content: bytes, name: str, notes: Notes) -> IO[str]:
    """The content as text with plain line ends, decoded as it is read."""
    encoding = next((found for mark, found in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:
        other = "not a text file. Save it as CSV in UTF-8; if it is a tar archive, unpack it first"
        kind = next((kind for magic, kind in _OTHER_FORMATS.items() if content.startswith(magic)), other)
        raise InputError(f"{name} is {kind}.")
    if not _decodes(content, encoding := encoding or "utf-8-sig"):
        if encoding != "utf-8-sig":
            raise InputError(f"{name} is not valid {encoding.upper()}. Save it again, in UTF-8.")
        encoding = "cp1252" if _decodes(content, "cp1252") else "latin-1"
        notes.append(f"{name} is not UTF-8, so it was read as Western European text ({encoding}).")
    return io.TextIOWrapper(io.BytesIO(content), encoding=encoding)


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
def _unpacked(path: PathLike) -> Iterator[IO[bytes]]:
    with _reporting(path), Path(path).open("rb") as file:
        start = file.peek(8)
        opener = next((opener for magic, opener in _STREAMS.items() if re.match(magic, start)), None)
        if opener is not None:
            with opener(file) as stream:
                yield stream
        elif start.startswith(ZIP) and _OFFICE not in archive_members(path):
            with zipfile.ZipFile(file) as archive, archive.open(_only_member(archive, path)) as stream:
                yield stream
        else:
            yield file


@contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, *DAMAGED) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {path}: {cause}.") from error


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]


def _only_member(archive: zipfile.ZipFile, path: PathLike) -> str:
    members = _members(archive)
    if "mimetype" in members:
        raise InputError(f"{path} is an OpenDocument file. Save the sheet as .xlsx or CSV.")
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} files ({some(members)}). Unpack the one to read.")
    return members[0]


def _decodes(content: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(content), BLOCK):
            decoder.decode(content[start : start + BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
