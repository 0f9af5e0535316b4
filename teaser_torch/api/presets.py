"""Published systems, each as one call. `conf/model/` has a file of the same name for each."""

from typing import Any, Self

from sklearn.base import BaseEstimator

_PUBLISHED_SNAPSHOTS = 20  # one at every 5% of the series
# These three can stop at any point, so their snapshots lie close together.
_SELF_STOPPING = {"master": "certainty", "normalize": "none", "n_snapshots": 100}


class Presets(BaseEstimator):
    """Constructors of `TeaserClassifier`. Each takes any parameter, such as `slave__k=2.5`."""

    @classmethod
    def paper(cls, **params: Any) -> Self:
        """TEASER as published: WEASEL slaves and one-class kernel masters."""
        preset = cls(_PUBLISHED_SNAPSHOTS, slave="weasel", master="kernel_svdd")
        return preset.set_params(**params)

    @classmethod
    def ects(cls, **params: Any) -> Self:
        """ECTS: the nearest training series, once that series' neighbourhood has settled."""
        return cls(slave="ects", **_SELF_STOPPING).set_params(**params)

    @classmethod
    def edsc(cls, **params: Any) -> Self:
        """EDSC: the class of the first shapelet that matches."""
        return cls(slave="edsc", **_SELF_STOPPING).set_params(**params)

    @classmethod
    def relclass(cls, **params: Any) -> Self:
        """RelClass: the class that the whole series will probably get, under a Gaussian model."""
        return cls(slave="relclass", **_SELF_STOPPING).set_params(**params)

    @classmethod
    def ecdire(cls, **params: Any) -> Self:
        """ECDIRE: a Gaussian process, with a safe time and a least margin for each class."""
        preset = cls(
            _PUBLISHED_SNAPSHOTS, slave="gaussian_process", master="ecdire", normalize="none"
        )
        return preset.set_params(**params)
