"""Telling labels and identifiers from measurements, by a column's name or by its values."""

import re

import numpy as np

from l2graph.datasets._readers.common import only_one

_LABEL_WORDS = "labels?|class|classes|classlabels?|targets?|truth|groundtruth|gnd|gt|lbl|cids"
_GROUP_WORDS = (
    "y|category|group|cluster|species|subject|person|patient|participant|digit|type|condition"
    "|activity|diagnosis|outcome|klasse|classe|clase"
)
_NAME_WORDS = (
    r"id|ids|index|idx|name|names|sample|samples|file|files|filename|filenames|path|row|nr|no"
    r"|number|key|obs|time|timestamp|date|frame|unnamed \d+"
    r"|(user|sample|patient|subject|customer|image|row|u)id"
)


def _words(name: str) -> str:
    """Spell ``SampleID``, ``sample_id`` and ``Sample Id.`` alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def label_rank(name: str) -> int:
    """Return 2 for a name that means the class, 1 for one that often does, and else 0."""
    for rank, words in (2, _LABEL_WORDS), (1, _GROUP_WORDS):
        if re.fullmatch(rf"(\w+ )?({words})( (id|name|no|number|code|true))?", _words(name)):
            # "pos y" is a coordinate.
            return 0 if _words(name).endswith(" y") else rank
    return 0


def is_identifier(name: str) -> bool:
    """Tell whether a name means something that identifies samples and does not measure them."""
    pattern = rf"{_NAME_WORDS}|.+ (id|ids|name|names)|id .+|(sample|row|case) (no|nr|number|index)"
    return name == "#" or bool(re.fullmatch(pattern, _words(name)))


def is_whole(values: np.ndarray) -> bool:
    """Tell whether all values are whole numbers."""
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())


def best_labels(ranks: dict[str, int]) -> str | None:
    """Return the candidate for the labels that has the highest rank."""
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    return only_one(best, "labels", "labels")


def find_disguised(values: np.ndarray, labels: bool) -> tuple[list[int], list[int]]:
    """Return the columns that number the rows and, if `labels`, those that code classes.

    Class codes are looked for only in the first and the last column, where people put them.
    """
    n_rows, n_columns = values.shape
    if n_rows < 6 or n_columns < 2:
        return [], []
    whole = (values[:: 1 + n_rows // 1000] % 1 == 0).all(axis=0)
    low, high = values.min(axis=0), values.max(axis=0)
    measured = whole.mean() <= 0.5

    def counts_rows(i: int) -> bool:
        column = values[:, i]
        if i == 0 and (measured or n_rows >= 20) and (np.diff(column) > 0).all():
            return True
        return high[i] - low[i] == n_rows - 1 and len(np.unique(column)) == n_rows

    counters = [i for i in range(n_columns if measured else 1) if whole[i] and counts_rows(i)]
    rest = [i for i in range(n_columns) if i not in counters]

    def codes_classes(i: int) -> bool:
        codes, counts = np.unique(values[:, i], return_counts=True)
        if not (is_whole(codes) and 2 <= len(codes) <= n_rows / 3):
            return False
        if whole[rest].sum() == 1 and len(codes) <= 10:
            return True
        compact = low[i] in (-1, 0, 1) and high[i] - low[i] <= len(codes)
        # Among pixels or counts, classes stand out by their range and their even sizes.
        n_alike = (whole & (low == low[i]) & (high == high[i])).sum() - 1
        stands_out = n_alike < 0.2 * n_columns and counts.min() > 0.3 * counts.max()
        return compact and (measured or stands_out)

    ends = [rest[0], rest[-1]] if labels and len(rest) > 2 else []
    return counters, list(filter(codes_classes, ends))
