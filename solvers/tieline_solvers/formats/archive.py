"""Zip archives and folders, as the files that they hold."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from .limits import MAX_DEPTH, MAX_MEMBERS, MAX_UNPACKED_BYTES, TOO_DEEP, TOO_LARGE, refuse

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
_CHUNK_BYTES = 2**20


@contextmanager
def opened(content: bytes, filename: str) -> Iterator[zipfile.ZipFile]:
    """An archive that is whole and within the limits."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (*_DAMAGE, OverflowError):
        refuse(filename, "is damaged, or is not the kind of file that its name says")
    with archive:
        members = archive.infolist()
        if len(members) > MAX_MEMBERS:
            refuse(filename, f"holds more than the limit of {MAX_MEMBERS} files")
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            refuse(filename, TOO_LARGE)
        for member in members:
            _check(archive, member, filename)
        yield archive


def _check(archive: zipfile.ZipFile, member: zipfile.ZipInfo, filename: str) -> None:
    place = f"{filename}, {member.filename[:100]}"
    if member.filename.count("/") > MAX_DEPTH:
        refuse(place, TOO_DEEP)
    if member.flag_bits & 1:
        refuse(place, "is protected by a password")
    # The other methods unpack without a bound, whatever size the archive declares.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        refuse(place, "uses a compression other than the usual deflate")
    try:
        with archive.open(member) as stream:
            while stream.read(_CHUNK_BYTES):
                pass
    except (*_DAMAGE, OverflowError):
        refuse(place, "is damaged")


def _is_litter(path: PurePosixPath) -> bool:
    """What file managers and office programs leave beside a user's files."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts if part != "..")
    return hidden or path.name.lower() in ("", "thumbs.db", "desktop.ini")


def unzip(content: bytes, filename: str) -> dict[str, bytes]:
    """The files by their own names, whatever folder they were packed in."""
    files: dict[str, bytes] = {}
    with opened(content, filename) as archive:
        for member in archive.infolist():
            path = PurePosixPath(member.filename.replace("\\", "/"))
            if member.filename.endswith(("/", "\\")) or _is_litter(path):
                continue
            if path.name in files:
                refuse(filename, f'holds two files named "{path.name}"; pack one case at a time')
            with archive.open(member) as stream:
                files[path.name] = stream.read(member.file_size)
    return files


def read_folder(folder: Path) -> dict[str, bytes]:
    paths = sorted(p for p in folder.iterdir() if not _is_litter(PurePosixPath(p.name)))
    # Only tables, or else CGMES profiles, are read. The other names are kept for a warning.
    endings = (".csv", ".tsv") if any(is_csv(p.name) for p in paths) else (".xml", ".zip")
    files = (p for p in paths if p.is_file())
    return {p.name: p.read_bytes() if p.name.lower().endswith(endings) else b"" for p in files}


def is_csv(filename: str) -> bool:
    return filename.lower().endswith((".csv", ".tsv"))


def pack(files: Mapping[str, bytes]) -> bytes:
    """A zip archive whose bytes depend on the files alone."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
