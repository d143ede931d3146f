"""What ``l2graph cluster`` does alike in memory and in chunks: before the fit, and after it."""

import argparse
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score

from l2graph import AutoClustering, L2GraphClustering, assess
from l2graph.datasets._save import check_destination, is_our_output, save_labels, scores_of

_PIXELS_NOTE = "Pixels suit only aligned images, like faces. For photographs add --encoder auto."
ONE_GRAPH = "--alpha, --neighbors, --kernel and --affine"
_QUOTED = r"""(?P<quoted>(?<!\w)('[^'\n]*'|"[^"\n]*")(?!\w))"""  # the user's own words
_FOLLOWS = 0.4  # the share of their information that clusters have in common with a column
# What a message advises in Python, and the same advice for the command. They apply in this order.
_TRANSLATIONS = {
    r"\bn_(clusters|neighbors)\b(?!\.\w)=?": r"--\1=",
    "set affine=True": "add --affine",
    r"missing=True( \(--allow-missing\))?": "--allow-missing",
    "Pass categories=True": f"Leave out {ONE_GRAPH}",
    "categories=True": f"a run without {ONE_GRAPH}",
    ", or decode=False": "",
    "pass the one column that holds the texts": "name the column of texts with --text",
}


def or_word(convert: Callable[[str], Any], **words: Any) -> Callable[[str], Any]:
    """Return an argument type that also takes some words, such as ``auto``."""

    def read(text: str) -> Any:
        return words[text.lower()] if text.lower() in words else convert(text)

    read.__name__ = convert.__name__
    return read


_COLUMN = or_word(str, none=None)
_COLUMNS = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
_SHAPE = {"type": int, "nargs": 2, "metavar": ("HEIGHT", "WIDTH")}
# The keyword arguments of load_data.
READING: dict[str, dict[str, Any]] = {
    "features": _COLUMNS | {"help": "columns (names, or positions from 0), or a variable"},
    "text": {"metavar": "COLUMN", "help": "the column whose texts are to be clustered"},
    "labels": {"type": _COLUMN, "metavar": "COLUMN", "help": "true classes, for scoring; or none"},
    "known": {"metavar": "COLUMN", "help": "a partly filled column of labels, to guide the fit"},
    "names": {"type": _COLUMN, "metavar": "COLUMN", "help": "the samples' names; or none"},
    "ignore": _COLUMNS | {"help": "columns to leave out"},
    "keep": _COLUMNS | {"help": "columns that are features, though they look like ids or times"},
    "samples_in": {"choices": ["rows", "columns", "pixels"], "help": "what a sample is"},
    "header": {"type": or_word(int, none=None), "metavar": "LINE", "help": "from 1; or none"},
    "sheet": {"help": "a workbook's sheet"},
    "delimiter": {"type": or_word(str, tab="\t"), "help": "one character, or tab"},
    "decimal": {"metavar": "MARK", "help": "a point or a comma"},
    "encoding": {"help": "a code page, such as cp1251"},
    "image_shape": _SHAPE | {"help": "resize image files, or declare that rows are images"},
    "missing": {"action": "store_true", "help": "let missing cells through"},
    "color": {"action": "store_true", "help": "keep the images' colour"},
    "max_bytes": {"type": float, "metavar": "N", "help": "size limit (default: 2e9)"},
}


def flag(name: str) -> str:
    return "--allow-missing" if name == "missing" else "--" + name.replace("_", "-")


def with_flags(message: object) -> str:
    """Name the command's options where a message names Python's arguments."""
    text = str(message)
    flags = {rf"(?<![\w'/-]){name}=": f"{flag(name)}=" for name in (*READING, "encoder")}
    without_value = {r"(--[a-z-]+)=(?=[ ,]|\.( |$)|$)": r"\1"}
    for pattern, advice in (_TRANSLATIONS | flags | without_value).items():
        text = re.sub(f"{pattern}|{_QUOTED}", partial(_unless_quoted, advice), text)
    return text


def _unless_quoted(advice: str, found: re.Match) -> str:
    return found["quoted"] or found.expand(advice)


def say(message: object, stream: Any = None) -> None:
    """Print what the terminal can show, and no character of the user's that would steer it."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", str(message))
    stream = stream or sys.stdout
    codec = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(codec, "backslashreplace").decode(codec), file=stream, flush=True)


def introduce(args: argparse.Namespace, samples: Any) -> None:
    """Say what was read. The summary is put in the command's terms, for the report too."""
    samples.summary = with_flags(samples.summary)
    if samples.image_shape and not args.encoder:
        samples.summary += f"\n{_PIXELS_NOTE}"
    say(samples.summary)


def one_graph(args: argparse.Namespace) -> bool:
    return args.affine or {args.alpha, args.neighbors, args.kernel} != {"auto"}


def model_for(args: argparse.Namespace, samples: Any) -> Any:
    """Return the clusterer that the options ask for, unfitted."""
    common = {"n_clusters": args.clusters, "random_state": args.seed}
    if (affine := args.affine or samples.affine) or one_graph(args):
        graph = {"alpha": args.alpha, "n_neighbors": args.neighbors, "kernel": args.kernel}
        return L2GraphClustering(affine=affine, normalize=not affine, **graph | common)
    return AutoClustering(image_shape=samples.image_shape, encoder=args.encoder, **common)


def save(output: Path, samples: Any, *columns: Any, ask: Any = None) -> None:
    """Do as `save_labels`, and say so."""
    save_labels(output, samples, *columns, ask=ask)
    say(f"Wrote {len(samples.sample_names):,} rows to {output}.")


def say_scores(samples: Any, labels: np.ndarray) -> None:
    """Say how well the result matches the file's own labels, if it has any."""
    if scores := scores_of(samples, labels):
        say(f"Against the labels: {scores}.")


def conclude(args: argparse.Namespace, samples: Any, model: Any, sizes: Any = None) -> None:
    """Say what a fit found, and write the report.

    If `samples` are only part of the data, `sizes` gives the clusters' sizes in all of it.
    """
    # A table names the features that its columns become. Of a matrix, the fit knows only places.
    features = None if hasattr(samples.data, "iloc") else samples.feature_names
    if features is not None and hasattr(model, "summary_"):
        model.summary_ = re.sub(r"column (\d+)", lambda at: features[int(at[1])], model.summary_)
    say(f"Number of clusters: {model.n_clusters_}. {getattr(model, 'summary_', '')}".strip())
    say(f"Parameters: {_parameters(model)}.")
    if len(others := model.n_clusters_candidates_["n_clusters"][1:4]):
        say(f"Next best numbers of clusters: {', '.join(map(str, others))}.")
    say_scores(samples, model.labels_)
    for name, cells in samples.set_aside.items():
        if _follow(model.labels_, np.asarray(cells)[~samples.empty]):
            say(
                f"The clusters follow {name!r}, which is no feature. If it marks batches or sites "
                "and not classes, they show its effect: remove that, or cluster each on its own."
            )
    names = {"sample_names": samples.sample_names, "feature_names": features}
    found = assess(model, samples.data, random_state=args.seed, **names)
    if sizes is not None:
        found.clusters["size"] = sizes
    say(found)
    if args.report:
        from l2graph.plotting import write_report

        guessed = getattr(args, "labels", "auto") == "auto"
        write_report(args.report, samples, model, found, doubts=args.doubts, labels_guessed=guessed)
        say(f"Wrote the report to {args.report}.")


def _follow(labels: np.ndarray, cells: np.ndarray) -> bool:
    """Tell whether the clusters say much about a column, or it about them."""
    some = np.random.default_rng(0).permutation(len(labels))[:5000]
    pair = labels[some], cells[some].astype(str)
    return np.ptp(pair[0]) and adjusted_mutual_info_score(*pair, average_method="min") > _FOLLOWS


def _parameters(model: Any) -> str:
    """List the settings of a fit. Given again, they repeat the result.

    What the fit chose is not among them: with alpha or the count given, it takes another path.
    """
    names = "n_clusters", "alpha", "n_neighbors", "kernel", "affine", "encoder"
    given = {name: getattr(model, name, None) for name in names} | {"seed": model.random_state}
    if isinstance(span := model.n_clusters, range):
        given["n_clusters"] = f"{span[0]}-{span[-1]}"
    return ", ".join(f"{name}={value}" for name, value in given.items() if value is not None)


def checked_output(args: argparse.Namespace, samples: Any) -> Path:
    """Refuse, before the work, to write where that would fail or lose something."""
    output = args.output or Path("labels.csv")
    destination = check_destination(output, samples)
    if not args.output and destination.exists() and not is_our_output(destination):
        raise ValueError(f"{output} exists and is not l2graph's. Name a file with --output.")
    if args.report and args.report.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page: end {args.report.name} in .html.")
    if args.report and check_destination(args.report, samples) == destination:
        raise ValueError("--report and --output name the same file. Give each its own.")
    return output
