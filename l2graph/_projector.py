"""What the linear transformers share."""

from typing import Any

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from l2graph._checks import Array, check_samples


class Projector(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A transformer that multiplies by `components_`."""

    components_: Array

    def transform(self, X: Any) -> Array:
        """Project X, of shape (n_samples, n_features), on `components_`."""
        check_is_fitted(self)
        X = self._prepare(check_samples(X, self, reset=False))
        return X @ self.components_.T.astype(X.dtype, copy=False)

    def _prepare(self, X: Array) -> Array:
        return X

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
