"""What word processors and other locales do to TOML, JSON and YAML, undone or explained."""

import re

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike
from bulletswarm.formats.read.text import excerpt
from bulletswarm.limits import MAX_NESTING

# Look-alikes of the space and the minus sign, and marks that have no width.
PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2010\u2011\u2013", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u2060", "")
)
# An unclosed string runs to the end of its line, so that no stretch is scanned twice.
_STRING_OR_COMMENT = (
    r'"""(?s:.*?)(?:"{3,5}|\Z)'
    r"|'''(?s:.*?)(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_VERBATIM = re.compile(_STRING_OR_COMMENT)
_TYPESET = re.compile(
    rf"(?P<kept>{_STRING_OR_COMMENT})"
    r'|[“”„](?P<double>[^“”„"\n]*+)[“”"]'
    r"|[‘’‚](?P<single>[^‘’‚'\n]*+)[’‘']"
    r"|[^\x00-\x7f]"
)
_WHOLE_NUMBER_LIST = re.compile(r"\[([-+\d,\s]++)\]")
_HINTS = (
    (r"[=:]\s*[-+]?\d+,\d", "Write decimals with a point, as in 1.5, and no thousands separator."),
    (r"\d\s*;\s*[-+]?\d", "Separate values with commas, and write decimals with a point."),
    (r"\d,0\d", "Write decimals with a point, as in 1.05."),
    (r"[=:\[,]\s*[-+]?\.\d|\d\.(?![\w.])", "Put a digit on both sides of the point, as in 0.5."),
    (r"[“”„‘’]", 'Replace the curly quotes with straight ones (").'),
    (r"[=:]\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'"[^"]*\\[^"]*"', "Write a path with forward slashes."),
    (r"=\s*[-+]?[\d.]+\s*[^\W\de]", "Give the number alone, in SI units."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes, as in name = "text".'),
    (r"=.*[,;]\s*$", "Remove the separator at the end of the line."),
    (r"^\s*```", "Remove the lines of backticks."),
    (r"^\s*[^\W\d]+ [^=:]*$", "Remove it, or begin a title with # in TOML and YAML."),
)


def straighten(text: str) -> str:
    """Replace curly quotes, odd spaces and minus signs, except inside strings and comments."""

    def plain(match: re.Match[str]) -> str:
        if match["double"] is not None:
            return f'"{match["double"]}"'
        if match["single"] is not None:
            return f"'{match['single']}'"
        return match["kept"] or match[0].translate(PLAIN)

    return text if text.isascii() else _TYPESET.sub(plain, text)


def blank_strings(text: str) -> str:
    """The same lines without comments, and with every string empty."""
    return _VERBATIM.sub(
        lambda match: "" if match[0][0] == "#" else '""' + "\n" * match[0].count("\n"), text
    )


def check_decimal_commas(path: PathLike, text: str) -> None:
    """Refuse a list such as [1,5, 2]: it parses, but its spacing says that it means [1.5, 2]."""
    bare = blank_strings(text)
    for match in _WHOLE_NUMBER_LIST.finditer(bare):
        items = re.split(r",\s+", match[1].strip().rstrip(","))
        if len(items) > 1 and max(item.count(",") for item in items) == 1:
            line = bare.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{path}, line {line}: {excerpt(match[0])} seems to use decimal commas. Write "
                "decimals with a point or, if these are whole numbers, put a space after every "
                "comma."
            )


def syntax_error(path: PathLike, language: str, text: str, line: int, cause: str) -> InputError:
    if not text.strip():
        return InputError(f"{path}: the file is empty. Check that it was saved in full.")
    lines = text.rstrip().split("\n")
    line = min(line, len(lines))
    words = lines[line - 1][:500]
    remedy = next(
        (hint for pattern, hint in _HINTS if re.search(pattern, words)),
        "Correct that line, or check that the file is complete.",
    )
    return InputError(
        f"{path}, line {line}: {excerpt(words)} is not valid {language} ({cause}). {remedy}"
    )


def too_deep(path: PathLike) -> InputError:
    return InputError(
        f"{path}: its nesting is past the limit of {MAX_NESTING} levels. Flatten it, or check "
        "that it is the right file."
    )
