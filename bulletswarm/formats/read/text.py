"""Text as people save it: any byte-order mark, code page or line end."""

import codecs
import re

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike, read_bytes
from bulletswarm.formats.read.slots import warn
from bulletswarm.limits import MAX_TEXT_BYTES

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile("\r{1,2}\n|[\r\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a]")
_REMEDY = "Save it as UTF-8 or, for a formation file, set formation.encoding (such as 'cp1251')."


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The file's text, with every line ending in a newline alone."""
    return decode(read_bytes(path, MAX_TEXT_BYTES), str(path), encoding)


def decode(
    data: bytes, source: str, encoding: str | None = None, *, words_matter: bool = True
) -> str:
    """A byte-order mark outranks `encoding`, which outranks what the bytes suggest."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    doubtful = None
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(
                f"{source}, line {line}: the text is not valid {known}; the file may be cut short "
                f"or in another encoding. {_REMEDY}"
            ) from error
        text, doubtful = data.decode("cp1252", "replace"), error.start
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{source}: formation.encoding is '{encoding}', which is not a text encoding. "
            "Use a name such as 'utf-8', 'cp1252' or 'shift_jis'."
        ) from error
    tidy = _LINE_END.sub("\n", text).replace("\ufeff", "").rstrip("\x00\x1a")
    if control := _CONTROL.search(tidy):
        line = tidy.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{source}, line {line}: the control character {control[0]!r} marks this as binary "
            "data, not text. Save it as UTF-8 text; a spreadsheet as CSV."
        )
    if doubtful is not None and words_matter:
        # Digits are the same in every code page, so only words can come out wrong.
        line = _LINE_END.sub("\n", text[:doubtful]).count("\n") + 1
        reading = excerpt(tidy.split("\n")[line - 1])
        warn(
            f"{source}, line {line}: the text is not UTF-8, so it was read as Windows-1252: "
            f"{reading}. Does that look wrong? {_REMEDY}"
        )
    return tidy


def excerpt(text: object) -> str:
    """A short quotation for a message."""
    words = str(text).strip()
    return repr(words if len(words) <= 60 else words[:57] + "...")


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
