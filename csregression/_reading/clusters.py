"""Reading the clusters and the strata of a sample."""

from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._core.clusters import Clusters
from csregression._exceptions import CurrentStatusError, warn
from csregression._reading.columns import parsing


def id_codes(values: Any, name: str) -> Ints:
    """Return (n,) codes of some ids, of which two spellings are one, as those of a covariate are.

    A column of dtype ``category`` keeps them apart.
    """
    codes, labels = parsing.factorize(values)
    if str(getattr(values, "dtype", "")) == "category" or parsing.is_numeric(values):
        return codes
    first_spelling: dict[Any, int] = {}
    merged = np.array([first_spelling.setdefault(_key(label), j) for j, label in enumerate(labels)])
    repeated = (merged != np.arange(len(labels))).nonzero()[0]
    if not len(repeated):
        return codes
    warn(
        f"{name} has one id written in two ways, as {labels[merged[repeated[0]]]!r} and "
        f"{labels[repeated[0]]!r}. They were merged. To keep them apart, give the column the dtype "
        "'category'."
    )
    return np.unique(merged, return_inverse=True)[1][codes]


def _key(label: Any) -> Any:
    """Return the key of an id. Digits stay a whole number, since a long id overflows a float."""
    is_digits = isinstance(label, str) and label.strip().isdecimal() and len(label) < 100
    return int(label) if is_digits else parsing.label_key(label)


def read_clusters(groups: Ints, strata: Ints | None, exog: Floats) -> Clusters:
    """Return the clusters of the codes ``groups`` (n,), and refuse too few to show a variance.

    ``exog`` (k, n) holds the covariates of the slopes.
    """
    clusters = Clusters.of(groups)
    if strata is not None:
        # A label names a cluster only within its stratum.
        pairs, cluster_of_row = np.unique(strata * clusters.count + groups, return_inverse=True)
        clusters = Clusters(cluster_of_row, pairs // clusters.count)
    if clusters.count < 2:
        raise CurrentStatusError("groups has one cluster; clustering needs two or more.")
    if clusters.sizes.max() < 2:
        raise CurrentStatusError(
            "Every stratum has one cluster, so none shows any variance. Check that groups "
            "and strata are not swapped, or leave strata out."
        )
    if strata is None or len(clusters.sizes) < 2:
        return clusters
    return _without_spanned_strata(clusters, _spanned(strata, exog))


def _spanned(strata: Ints, exog: Floats) -> Bools:
    """Mark the strata that have a dummy of their own among the covariates, in any coding."""
    design = np.vstack([np.ones(len(strata)), exog - exog.mean(axis=1, keepdims=True)])
    design /= np.linalg.norm(design, axis=1, keepdims=True).clip(1e-300)
    sums = Clusters.of(strata).totals(design, np.ones(len(strata)))
    explained = (sums * (np.linalg.pinv(design @ design.T, hermitian=True) @ sums)).sum(axis=0)
    return np.asarray(explained > (1 - 1e-6) * np.bincount(strata))


#: With strata that the covariates span, two clusters each, and so many strata, each is one cluster.
FEWEST_MATCHED_PAIRS = 6


def _without_spanned_strata(clusters: Clusters, spanned: Bools) -> Clusters:
    """Merge the strata that the covariates span, and make each matched pair among them one cluster.

    The fit has taken out their means already. To do so again would take a treatment's whole
    variance out of a pair. The pairs themselves are independent, and show that variance.
    """
    if not spanned.any():
        return clusters
    is_pair = spanned & (clusters.sizes == 2)
    if is_pair.sum() < FEWEST_MATCHED_PAIRS:
        is_pair[:] = False
    strata = clusters.strata
    owner = np.where(is_pair[strata], clusters.count + strata, np.arange(clusters.count))
    _, first, merged = np.unique(owner, return_index=True, return_inverse=True)
    new_strata = np.where(spanned[strata], -1, strata)[first]
    return Clusters(merged[clusters.codes], np.unique(new_strata, return_inverse=True)[1])
