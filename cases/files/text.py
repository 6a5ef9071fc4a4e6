"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from ...errors import InputError, warn

MAX_FILE_BYTES = 200 * 2**20

# UTF-32 comes first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: larger than the limit of {limit >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def read_text(path: Path, *, only_comments: bool = False, limit: int = MAX_FILE_BYTES) -> str:
    """Decode by byte-order mark, else as UTF-8, with every line ended by a newline.

    A file does not name its code page. Windows-1252 is assumed, with a warning unless
    `only_comments` could be affected. Numbers read the same in every code page.
    """
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        place = f"{path}, line {data.count(10, 0, error.start) + 1}"
        if encoding:
            raise InputError(f"{place}: not valid {encoding} text") from error
        text = data.decode("cp1252", errors="replace")
        if not only_comments:
            advice = "not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8"
            warn(f"{place}: {advice}")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
