"""Text and numbers in Markdown, LaTeX and HTML. Text stays text, whatever characters it holds."""

import html
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    **{'"': r"\texttt{\char34}", "`": r"\textasciigrave{}"},
}
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
_MATHEMATICS = {
    **{c: "\\" + (name.title() if c.isupper() else name.lower()) for c, name in _GREEK.items()},
    **{"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "∞": r"\infty", "∇": r"\nabla", "−": "-"},
    **{"‖": r"\|", "√": r"\surd", **{c: f"_{digit}" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}},
}
_LATEX |= {character: rf"\ensuremath{{{code}}}" for character, code in _MATHEMATICS.items()}
# What pdfLaTeX cannot set with its default fonts: all but most of the Latin letters and signs.
_FOREIGN = re.compile("(?:[^ -~¡-ž–—‘’“”…€]|[«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])+")


def _latex_text(text: str) -> str:
    def foreign(match: re.Match[str]) -> str:
        numbers = " ".join(f"U+{ord(character):04X}" for character in match[0])
        if not match[0].isprintable():
            return numbers
        return rf"\ifdefined\Umathcode {match[0]}\else {numbers}\fi{{}}"

    escaped = unicodedata.normalize("NFC", text).translate(str.maketrans(_LATEX))
    return _FOREIGN.sub(foreign, re.sub("-(?=-)", "-{}", escaped))


def _latex_number(number: str) -> str:
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _one_exponent(number))
    number = re.sub(r",(?=\d)", "{,}", number).replace(" [", r"\ [")
    return "$" + number.replace("inf", r"\infty").replace("±", r"\pm") + "$"


def _markdown_text(text: str) -> str:
    # An underscore within a word is not markup.
    return re.sub(r"[\\`*|<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _html_number(number: str) -> str:
    number = re.sub(r"e\+?(-?)0*(\d+)", r" × 10<sup>\1\2</sup>", _one_exponent(number))
    return number.replace("-", "−").replace("inf", "∞")


def _one_exponent(number: str) -> str:
    """1.20e-05 ± 3.0e-07 becomes (1.20 ± 0.03)e-05."""
    if not (match := re.fullmatch(r"(-?\d\.(\d+)e\S+) ± (\S+)", number)):
        return number
    value, error, decimals = Decimal(match[1]), Decimal(match[3]), len(match[2])
    exponent = (max(abs(value), error) or Decimal(1)).adjusted()
    value, error = value.scaleb(-exponent), error.scaleb(-exponent)
    return f"({value:.{decimals}f} ± {error:.{decimals}f})e{exponent}"


class Markup(NamedTuple):
    text: Callable[[str], str]
    number: Callable[[str], str]  # from Python's spelling, perhaps with ± or an interval
    bold: str


PLAIN = Markup(str, str, "{}")
MARKDOWN = Markup(_markdown_text, str, "**{}**")
LATEX = Markup(_latex_text, _latex_number, r"\textbf{{\boldmath {}}}")
HTML = Markup(html.escape, _html_number, "<strong>{}</strong>")
