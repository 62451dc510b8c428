"""Keeping users' names as text when a spreadsheet opens a CSV."""

import re

# A spreadsheet set to another delimiter may start a cell after any of ; , tab or a line end.
_FORMULA = re.compile(r"""(^|[;,\t\r\n])(?=[ "]*+[-=+@＝＋－＠])|^(?=[\t\r\n])""")


def text_cell(text: str) -> str:
    """Put an apostrophe before anything that would run as a formula. The CSV writer quotes it."""
    return _FORMULA.sub(lambda match: match[0] + "'", text)
