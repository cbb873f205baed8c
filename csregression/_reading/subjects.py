"""The option ``random``: which subject each row belongs to."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csregression._core.sample import Clusters
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing
from csregression._reading.dataset import Dataset, id_codes


def with_subjects(data: Dataset, random: Any) -> Dataset:
    """Give the rows their subjects, and drop those that have none."""
    if random is None:
        return data
    _refuse_other_effects(data, random)
    name = random if isinstance(random, str) else getattr(random, "name", None) or "subject"
    ids = data.lookup(random, "random")
    data = data.without_missing({str(name): parsing.is_missing(ids)})
    ids = frames.take(ids, data.kept)
    _, first, codes = np.unique(id_codes(ids, "random"), return_index=True, return_inverse=True)
    labels = pd.Index([parsing.builtin_label(each) for each in np.asarray(ids, object)[first]])
    order = (labels if labels.inferred_type != "mixed-integer" else labels.astype(str)).argsort()
    if len(labels) < 2:
        raise CurrentStatusError("random has one subject, whose intercept is the model's. Omit it.")
    if np.bincount(codes, data.events + data.nonevents).max() < 2:
        raise CurrentStatusError(
            "Every subject has one observation, so its intercept cannot be told from the error. "
            "Omit random, or name the column that groups the rows."
        )
    reread = data.reread
    return replace(
        data,
        layout=replace(data.layout, random=str(name)),
        subjects=order.argsort()[codes],
        subject_labels=labels[order].rename(str(name)),
        reread=reread and (lambda no_group: with_subjects(reread(no_group), random)),
    )


def _refuse_other_effects(data: Dataset, random: Any) -> None:
    """Refuse random slopes, and several groupings."""
    is_column = isinstance(random, str) and data.frame is not None and random in data.frame
    is_formula = isinstance(random, str) and not is_column and re.search(r"[|+:/*~]", random)
    names_columns = isinstance(random, list | tuple) and len(random) != data.given
    if is_formula or names_columns or np.shape(random)[1:] > (1,):
        raise CurrentStatusError(
            "random takes one column, as in random='subject', and gives each of its values one "
            "intercept. Random slopes and crossed effects are left to other tools. Give a second "
            "grouping dummies or, if it holds whole subjects, cov_type='cluster'."
        )


def require_whole_subjects(subjects: Clusters, clusters: Clusters) -> None:
    """Refuse clusters that divide a subject."""
    if not _is_constant_within(subjects, clusters.codes):
        raise CurrentStatusError(
            "Some subjects lie in several clusters, so the clusters are not independent. Cluster "
            "by a grouping that holds whole subjects, or leave cov_type out."
        )


def require_weights_by_subject(subjects: Clusters, data: Dataset) -> None:
    """Refuse survey weights that differ within a subject, whose rows have one likelihood."""
    if data.sampling is not None and not _is_constant_within(subjects, data.sampling):
        raise CurrentStatusError(
            "With random and a named law, sample_weights must be the same in all of a subject's "
            "rows. Give each row its subject's weight, or fit with F unknown."
        )


def _is_constant_within(subjects: Clusters, values: Any) -> bool:
    """Whether the rows' ``values`` agree within each subject."""
    of_subject = np.zeros(subjects.count)
    of_subject[subjects.codes] = values
    return bool(np.allclose(values, of_subject[subjects.codes], rtol=1e-9, atol=0))
