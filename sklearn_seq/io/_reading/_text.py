"""From the bytes of a text file to its characters."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91AY": bz2.decompress,
    b"\xfd7zXZ\x00": lzma.decompress,
}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def decode(raw: bytes, encoding: str | None) -> str:
    """Decompress and decode. An encoding that the file does not reveal is never guessed."""
    for magic, decompress in _DECOMPRESSORS.items():
        if raw.startswith(magic):
            try:
                raw = decompress(raw)
            except (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"the compressed file is damaged ({error}).") from None
    if raw.startswith(_SPREADSHEETS):
        raise ValueError("it is a spreadsheet or ZIP archive, not text. Save it as CSV first.")
    encoding = encoding or _detect(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(
            f"encoding must name a codec, such as 'cp1252'; got {encoding!r}."
        ) from None
    except UnicodeDecodeError as error:
        line = len(raw[: error.start + 1].splitlines())
        raise ValueError(
            f"line {line} has the byte {raw[error.start]:#04x}, which is not {encoding} text. Save "
            "the file as UTF-8, or give its encoding: 'cp1252' is usual for Western European "
            "files from Windows."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError("it holds NUL characters, so it is binary or has another encoding.")
    return text


def _detect(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
