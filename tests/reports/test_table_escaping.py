"""Whatever is in a table stays text in LaTeX and in Markdown."""

import pandas
import pytest

from lossq.reports.document import Table
from lossq.reports.tables import to_latex, to_markdown

LATEX = {
    # The ten characters that LaTeX reserves.
    "#": r"\#",
    "$": r"\$",
    "%": r"\%",
    "&": r"\&",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    # The default font encoding prints other signs for these.
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as options of the line break before.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    # An empty line would end the paragraph.
    "\n": " ",
    "\r": " ",
    # Without packages, these need commands.
    "−": "$-$",
    "–": "--",
    "…": r"\dots{}",
    "′": "$'$",
    "²": "$^2$",
    "³": "$^3$",
    "√": r"$\surd$",
    "∞": r"$\infty$",
    "·": r"$\cdot$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≈": r"$\approx$",
    "→": r"$\to$",
    "≠": r"$\ne$",
    "Σ": r"$\Sigma$",
    "Δ": r"$\Delta$",
}
GREEK = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu pi rho sigma tau phi chi omega"
LATEX |= {
    letter: f"$\\{name}$" for letter, name in zip("αβγδεηθκλμνπρστφχω", GREEK.split(), strict=True)
}


def table_with(text):
    frame = pandas.DataFrame({f"head{text}er": [f"ce{text}ll"]})
    return Table("table", f"ti{text}tle", frame, f"cap{text}tion")


def assert_everywhere(text, written):
    for start, end in [("ti", "tle"), ("cap", "tion"), ("head", "er"), ("ce", "ll")]:
        assert start + text + end in written


@pytest.mark.parametrize("character", LATEX)
def test_latex_escapes_a_special_character_in_every_part_of_a_table(character):
    assert_everywhere(LATEX[character], to_latex(table_with(character)))


def test_latex_does_not_escape_its_own_escapes():
    assert_everywhere(r"\textbackslash{}\%\{\}", to_latex(table_with(r"\%{}")))


@pytest.mark.parametrize("character", "\\`*_{}[]<>|$&~")
def test_markdown_escapes_a_special_character_in_every_part_of_a_table(character):
    assert_everywhere("\\" + character, to_markdown(table_with(character)))


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\r"])
def test_markdown_keeps_a_row_on_one_line(line_break):
    assert_everywhere(" ", to_markdown(table_with(line_break)))
