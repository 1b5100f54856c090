"""Compressed files, and files that hold several things by name. All is unpacked in memory, and nothing is written."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..aliases import Explicit

#: The most that a file may unpack to.
MOST_BYTES = 2**30
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_ZIP_MARK = b"PK\3\4"
_MATLAB_HEADER_BYTES = 128
_MATLAB_COMPRESSED = 15


def decompressed(content: bytes) -> bytes:
    opener = next((each for mark, each in _OPENERS.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    unpacked = io.BytesIO()
    with opener(io.BytesIO(content)) as file:
        while piece := file.read(2**20):
            _require_room(unpacked.tell() + len(piece))
            unpacked.write(piece)
    return unpacked.getvalue()


def members(content: bytes) -> dict[str, bytes] | None:
    """Return the files of a tar or zip archive by their paths, or None for any other content."""
    if content.startswith(_ZIP_MARK) and not is_sparse_npz(content):
        with zipfile.ZipFile(io.BytesIO(content)) as zipped:
            _require_room(sum(each.file_size for each in zipped.infolist()))
            return {each.filename: zipped.read(each) for each in zipped.infolist() if not each.is_dir()}
    if content[257:262] != b"ustar":
        return None
    with tarfile.open(fileobj=io.BytesIO(content)) as tar:
        files = [each for each in tar if each.isfile()]
        _require_room(sum(each.size for each in files))
        return {each.name: file.read() for each in files if (file := tar.extractfile(each))}


def is_sparse_npz(content: bytes) -> bool:
    if not content.startswith(_ZIP_MARK):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as zipped:
        return "format.npy" in zipped.namelist()


def is_matlab(content: bytes, name: str) -> bool:
    """Version 4 has no mark, but is binary from its first bytes on."""
    return content.startswith(b"MATLAB ") or (name.lower().endswith(".mat") and b"\0\0" in content[:4])


def matlab_variables(content: bytes) -> dict[str, Explicit]:
    """Return the numeric arrays of a MATLAB file. The fields of a struct have names such as ``Problem.A``."""
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("version 7.3 of MATLAB's format is HDF5, which SciPy does not read; save it with -v7")
    if content.startswith(b"MATLAB "):
        _require_room(sum(_matlab_sizes(content)))
    return dict(_numeric(scipy.io.loadmat(io.BytesIO(content), simplify_cells=True, spmatrix=False), ""))


def _matlab_sizes(content: bytes) -> Iterator[int]:
    """Yield the bytes that each variable unpacks to. A compressed one gives them in its first eight."""
    tag = struct.Struct("<II" if content[:_MATLAB_HEADER_BYTES].endswith(b"IM") else ">II")
    start = _MATLAB_HEADER_BYTES
    while start + tag.size <= len(content):
        kind, size = tag.unpack_from(content, start)
        start += tag.size
        if start + size > len(content):
            raise ValueError("Truncated file: it is cut short inside a variable")
        stored = memoryview(content)[start : start + size]
        yield tag.unpack(zlib.decompressobj().decompress(stored, tag.size))[1] if kind == _MATLAB_COMPRESSED else 0
        start += size


def _numeric(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Explicit]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _numeric(value, f"{prefix}{name}.")
        elif sp.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and name[0] != "_"):
            yield prefix + name, value


def _require_room(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES / 2**30:g} GiB; save the matrix unpacked")
