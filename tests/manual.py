"""Reads figures from the manual, and compares them with real ones to the tolerance that it states.

A checked figure is followed by a marker, as in `85.6<!--rate-->`, which readers do not see. So the words are free. In a
table, a marker after a row's label stands for the figures in that row, and one in the heading for all its rows.
"""

import re
import shlex
from decimal import Decimal

import numpy as np
from support import ROOT

NUMBER = r"[-−+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_ROUGH = ("about ", "BER ")
EXACTLY = "exactly"  # as a share: the figure, rounded as it is shown
# Pages whose studies run at full size in tests of their own, which check what they say of them.
STUDIED_PAGES = ("aclr", "paper", "shaping", "testbed", "worked-example")


def text_of(page):
    return (ROOT / ("README.md" if page == "README" else f"docs/{page}.md")).read_text()


def commands(page):
    return [shlex.split(line) for line in re.findall(r"^cqa (.*)", text_of(page), re.M)]


def value(figure):
    return Decimal(figure.replace(",", "").replace("−", "-"))


def _marked(page, marker):
    matches = list(re.finditer(rf"({NUMBER})(?:<!--[\w-]+-->)*<!--{marker}-->", " ".join(text_of(page).split())))
    assert matches, f"{page} has no figure with the marker {marker}"
    return matches


def quoted(page, marker):
    """The figures that have this marker, in order."""
    return [float(value(match[1])) for match in _marked(page, marker)]


def _after(page, marker):
    _, *after = text_of(page).split(f" <!--{marker}-->")
    assert len(after) == 1, f"{page} has {len(after)} rows with the marker {marker}"
    return after[0]


def table(page, marker):
    """The cells of each row under this heading."""
    _, _, *rows = _after(page, marker).partition("\n\n")[0].splitlines()
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]


(SHARE,) = np.divide(quoted("terms", "tolerance"), 100)
(ROUGH_SHARE,) = np.divide(quoted("terms", "rough-tolerance"), 100)


def agrees(figure, found, share=SHARE):
    shown = value(figure)
    if share == EXACTLY:
        return shown == Decimal(f"{found:.{-shown.as_tuple().exponent}f}")
    return abs(found - float(shown)) <= max(share * abs(float(shown)), 1.000001 * 10.0 ** shown.as_tuple().exponent)


def _share(match, group):
    return ROUGH_SHARE if match.string[: match.start(group)].endswith(_ROUGH) else SHARE


def _compare(where, matches, found, share):
    wrong = [
        f"{match[1]} should be {real:.6g}"
        for match, real in zip(matches, found, strict=True)
        if not agrees(match[1], real, _share(match, 1) if share is None else share)
    ]
    assert not wrong, f"{where}: {'; '.join(wrong)}"


def check(page, marker, *found, share=None):
    """The figures that have this marker agree with those found, in order."""
    _compare(f"{page}, {marker}", _marked(page, marker), found, share)


def check_cells(cells, *found, share=None):
    _compare(cells, list(re.finditer(f"({NUMBER})", " | ".join(cells))), found, share)


def check_row(page, marker, found, share=None):
    check_cells([_after(page, marker).partition("\n")[0]], *found, share=share)


def _line_agrees(shown, printed):
    parts = re.split(f"({NUMBER})", " ".join(shown.split()))
    words = (".*".join(map(re.escape, part.split("…"))) for part in parts[::2])
    match = re.fullmatch(f"({NUMBER})".join(words), " ".join(printed.split()))
    if not match:
        return False
    for group, (figure, real, after) in enumerate(zip(parts[1::2], match.groups(), parts[2::2], strict=True), 1):
        is_count = not re.search("[.e]", figure + real) and not after.startswith("%")
        if not (figure == real if is_count else agrees(figure, float(value(real)), _share(match, group))):
            return False
    return True


def output_agrees(shown, printed):
    """Words and counts must be the same, and other figures close. A … stands for any text, or alone for any lines."""

    def rest_agrees(lines, real):
        if not lines:
            return not real
        if lines[0] == "…":
            return any(rest_agrees(lines[1:], real[skipped:]) for skipped in range(len(real) + 1))
        return bool(real) and _line_agrees(lines[0], real[0]) and rest_agrees(lines[1:], real[1:])

    return rest_agrees(shown.splitlines(), printed.splitlines())
