"""Tables as Markdown and LaTeX, in which text stays text."""

import re

import pandas as pd

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {character: f"${character}$" for character in "<>|"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "–": "--", "−": "$-$", "†": r"$^\dagger$"}
    | {"±": r"$\pm$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$", "∞": r"$\infty$"}
    | {"λ": r"$\lambda$", "ρ": r"$\rho$", "σ": r"$\sigma$", "θ": r"$\theta$", "ℓ": r"$\ell$"}
)


def to_markdown(table: pd.DataFrame) -> str:
    """Render a table, without its index, as a Markdown pipe table."""
    header, *rows = ([escape_markdown(cell) for cell in row] for row in _cells(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def to_latex(table: pd.DataFrame, legend: str = "") -> str:
    """Render a table, without its index, as a ``tabular`` for the booktabs package."""
    header, *rows = (" & ".join(c.translate(_LATEX) for c in row) + r" \\" for row in _cells(table))
    lines = [rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}", r"\toprule", header, r"\midrule"]
    lines += [*rows, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*lines, "", legend.translate(_LATEX)] if legend else lines) + "\n"


def escape_markdown(text: str) -> str:
    """Escape what would start markup, HTML, a formula or a new cell."""
    return re.sub(r"[\\`*|<\[\]$~]|(?<!\w)_|_(?!\w)|&(?=#?\w+;)", r"\\\g<0>", text)


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [table.columns, *table.itertuples(index=False)]
    return [[_format(value) for value in row] for row in rows]


def _format(value: object) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return " ".join(str(value).split())
