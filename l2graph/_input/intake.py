"""From what a user passes to a matrix of numbers, in which cells may still be missing."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from l2graph._checks import check_matrix
from l2graph._input import raw
from l2graph._input.filling import missing_cells
from l2graph._input.tables import Encoding, as_frame
from l2graph._rows import dense
from l2graph.views import ImageEncoder, TextEncoder, WordFeatures, flatten_images


@dataclass(frozen=True)
class Intake:
    """What a fit decided about its input, so that each new sample is read alike and on its own."""

    image_shape: tuple | None
    encoding: Encoding | None  # of a table's columns
    transformer: Any  # of raw texts or photographs, if X holds those
    is_sparse: bool

    @classmethod
    def of(cls, X: Any, model: Any) -> tuple["Intake", Any]:
        """Decide how to read X, by the model's `image_shape` and `encoder`, and read it."""
        shape, encoding = None, None
        if model.encoder is not None and model.image_shape is not None:
            raise ValueError(
                "An encoder takes whole images. Leave out image_shape, and pass "
                "X.reshape(len(X), *image_shape)."
            )
        if (transformer := transformer_for(X, model.encoder)) is not None:
            transformer.fit(X)
        else:
            X, shape = flatten_images(X, model.image_shape)
            if (frame := as_frame(X)) is not None and frame.size:
                encoding = Encoding.of(frame)
            if shape and encoding and len(encoding.numbers) < X.shape[1]:
                raise ValueError(
                    "With image_shape, every column must hold numbers. Drop the others."
                )
        X = cls(shape, encoding, transformer, False)._numbers(X, model, reset=True)
        if len(empty := np.flatnonzero(missing_cells(X)[1] == X.shape[0])):
            name = repr(encoding.names[empty[0]]) if encoding else empty[0]
            raise ValueError(f"{len(empty)} column(s) have no values, first {name}. Remove them.")
        return cls(shape, encoding, transformer, sparse.issparse(X)), X

    @property
    def names(self) -> list[str] | None:
        """The names of the matrix's columns, if X was a table."""
        return self.encoding.names if self.encoding else None

    def read(self, X: Any, model: Any) -> Any:
        """Return new samples as a matrix of the fitted kind."""
        X = self._numbers(X, model, reset=False)
        if sparse.issparse(X) == self.is_sparse:
            return X
        return X.toarray() if sparse.issparse(X) else sparse.csr_array(X)

    def _numbers(self, X: Any, model: Any, *, reset: bool) -> Any:
        if self.transformer is not None:
            return self.transformer.transform(X)
        if raw.kind_of(X) == "images":
            X = flatten_images(X, self.image_shape)[0]
        if self.encoding is None:
            X = check_matrix(X, model, reset=reset, missing=True)
        else:
            X = validate_data(model, dense(X), reset=reset, skip_check_array=True)
            X = check_matrix(self.encoding.apply(X), missing=True)
        if sparse.issparse(X) and not X.has_canonical_format:
            (X := X.copy()).sum_duplicates()
        return X


def transformer_for(X: Any, encoder: str | os.PathLike[str] | None) -> Any:
    """Return the unfitted transformer that makes rows of X, or None if X is numbers already."""
    kind = raw.kind_of(X)
    if encoder is not None:
        if kind is None:
            raise ValueError(
                "An encoder takes a list of texts or of images, and X holds numbers or a table. "
                "Leave out the encoder, or pass the one column that holds the texts."
            )
        return (TextEncoder if kind == "text" else ImageEncoder)(encoder, verbose=None)
    if kind == "images" and any(map(raw.is_file, raw.samples(X))):
        raise ValueError(
            'X lists image files. Give encoder="auto" for photographs, or read aligned images as '
            "pixels with l2graph.datasets.load_data(folder)."
        )
    return WordFeatures(fragments=True) if kind == "text" else None
