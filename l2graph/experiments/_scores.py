"""Scores in one tidy layout, and the paper's beside them."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from l2graph.experiments._parameters import check_names

KEYS = ["setting", "method", "metric"]
_OPTIONAL = {"seed": 0, "parameters": "", "tuned": False}
_TEXT = ["setting", "method", "metric", "parameters", "note", "paper_parameters"]
_PAPER = Path(__file__).with_name("paper_scores.csv")


def paper_scores(table: str | None = None) -> pd.DataFrame:
    """Return the numbers printed in the paper's Tables III to IX.

    Parameters
    ----------
    table : str, optional
        ``"table_3"`` to ``"table_9"``. By default, all of them.

    Returns
    -------
    DataFrame
        One row a number, with the columns ``table``, ``setting``, ``method``, ``metric``,
        ``value`` (per cent, or seconds) and ``parameters`` (what the paper prints in
        parentheses; in Tables III to V the first entry is the dimension).

    Examples
    --------
    >>> paper_scores("table_6").iloc[0].tolist()[:4]
    ['table_6', 'Yale B', 'L2-Graph', 'accuracy']
    """
    scores = pd.read_csv(_PAPER, dtype={"parameters": str}, keep_default_na=False)
    if table is None:
        return scores
    check_names([table], scores["table"].unique(), "table")
    return scores[scores["table"] == table].reset_index(drop=True)


def summarize(rows: Any) -> pd.DataFrame:
    """Turn rows of one seed each, with a column a metric, into one row a cell."""
    runs = pd.DataFrame(rows)
    metrics = [column for column in runs if column not in (*KEYS, *_OPTIONAL)]
    if not {"setting", "method"} <= set(runs) or not metrics:
        raise ValueError("Scores need at least one row with a setting, a method and a metric.")
    for column, default in _OPTIONAL.items():
        runs[column] = runs[column].fillna(default) if column in runs else default
    runs = runs.astype({"setting": str, "method": str, "parameters": str, "tuned": bool})
    cells = [
        {
            "setting": setting,
            "method": method,
            "metric": metric,
            "value": values.mean(),
            "spread": values.std(),
            "n_runs": len(values),
            "tuned": group["tuned"].any(),
            "parameters": "; ".join(group["parameters"].unique()),
            "note": "",
        }
        for (setting, method), group in runs.groupby(["setting", "method"], sort=False)
        for metric in metrics
        if len(values := group[metric].dropna().astype(float))
    ]
    return pd.DataFrame(cells)


def beside_paper(scores: pd.DataFrame, table: str, missing: Collection[str]) -> pd.DataFrame:
    """Add the paper's values, and a row that says why for each of its cells that we lack."""
    paper = paper_scores().query("table == @table").drop(columns="table")
    if paper.empty:
        return scores
    paper = paper.rename(columns={"value": "paper", "parameters": "paper_parameters"})
    order = pd.concat([paper[KEYS], scores[KEYS]]).drop_duplicates()
    order = order.iloc[order["setting"].factorize()[0].argsort(kind="stable")]
    both = order.merge(scores, how="left", on=KEYS).merge(paper, how="left", on=KEYS)
    reason = both["setting"].isin(missing).map({True: "data not available", False: "not run"})
    both = both.assign(
        note=reason.where(both["value"].isna(), ""),
        tuned=both["tuned"].eq(True),
        n_runs=both["n_runs"].fillna(0).astype(int),
        difference=both["value"] - both["paper"],
    )
    return both.fillna(dict.fromkeys(_TEXT, ""))


def read_scores(path: Path) -> pd.DataFrame:
    """Read the CSV file of a table of scores."""
    scores = pd.read_csv(path, converters=dict.fromkeys(_TEXT, str))
    return scores.reindex(columns=scores.columns.union(["paper", "difference"], sort=False))


def widen(scores: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Lay scores out with a column a method, as the paper does; return a legend too."""
    cells = scores.assign(text=[_cell_text(cell) for cell in scores.to_dict("records")])
    wide = _pivot(cells, ["setting", "metric"], "text")
    legend = []
    if scores["spread"].notna().any():
        counts = sorted(set(scores.loc[scores["n_runs"] > 1, "n_runs"]))
        legend.append(f"Mean ± standard deviation over {' or '.join(map(str, counts))} seeds.")
    if "paper" in scores and scores["paper"].notna().any():
        legend.append("In parentheses: the paper's value, and ours minus the paper's.")
    if scores["tuned"].any():
        legend.append("† Tuned on the true labels.")
    return wide, " ".join(legend)


def parameter_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Lay out the parameters behind each cell; empty if there are none."""
    cells = scores[scores["parameters"] != ""].drop_duplicates(["setting", "method"])
    return _pivot(cells, ["setting"], "parameters")


def _pivot(cells: pd.DataFrame, index: list[str], values: str) -> pd.DataFrame:
    """Pivot with a column a method, keeping rows and columns in order of appearance."""
    wide = cells.pivot(index=index, columns="method", values=values)[cells["method"].unique()]
    return cells[index].drop_duplicates().merge(wide.reset_index(), on=index)


def _cell_text(cell: dict[Any, Any]) -> str:
    paper = cell.get("paper")
    if pd.isna(cell["value"]):
        return f"{cell['note']} ({paper:g})"
    digits = 3 if 0 < abs(cell["value"]) < 0.1 else 2
    digits = 0 if "dimension" in cell["metric"] and cell["value"] >= 10 else digits
    text = f"{cell['value']:.{digits}f}"
    if pd.notna(cell["spread"]):
        text += f" ± {cell['spread']:.{digits}f}"
    text += "†" if cell["tuned"] else ""
    return text if pd.isna(paper) else f"{text} ({paper:g}, {cell['difference']:+.2f})"
