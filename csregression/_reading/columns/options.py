"""Checks on options, each with an error that says what is allowed.

Each function takes the ``value`` that the user passed and returns it as a builtin or NumPy type.
``name`` is the option's name, for the error.
"""

import sys
from collections import ChainMap
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Require one of the ``allowed`` strings."""
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise CurrentStatusError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Require True or False, since the string "False" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise CurrentStatusError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Require an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise CurrentStatusError(f"{name} must be an integer of {least} or more; got {value!r}.")
    return int(value)


def position(name: str, value: Any, names: list[str]) -> int:
    """Require one of ``names`` or a position among them, and return the position."""
    if isinstance(value, Integral) and 0 <= int(value) < len(names):
        return int(value)
    return names.index(choice(name, value, names))


def between(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """Require a number with ``low < value < high``. If ``closed``, ``low`` itself is allowed."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (closed and number == low):
            return number
    lower_sign = "<=" if closed else "<"
    raise CurrentStatusError(
        f"{name} must be a number with {low:g} {lower_sign} {name} < {high:g}; got {value!r}."
    )


def level(alpha: Any) -> float:
    """Require a significance level between 0 and 1. An interval's coverage is ``1 - alpha``."""
    return between("alpha", alpha, 0, 1)


def numbers(name: str, value: Any) -> Floats:
    """Require a number or an array of numbers, and return a copy as floats."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise CurrentStatusError(f"{name} must hold numbers; got {value!r}.") from None


def support(name: str, value: Any) -> tuple[float, float]:
    """Require a pair of limits, of which the first is the lower."""
    pair = numbers(name, value)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise CurrentStatusError(f"{name} must be two numbers, the lower first; got {value!r}.")
    return float(pair[0]), float(pair[1])


def generator(rng: Any) -> np.random.Generator:
    """Require a seed, a random generator or None, and return a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise CurrentStatusError(
            f"rng must be a non-negative integer, a numpy Generator or None; got {rng!r}."
        ) from None


#: More replicates are refused. With so many the Monte Carlo error is under a thousandth of a
#: standard error, and their draws still fit in memory. Checked by tests/reading/test_meaning.py.
MOST_REPLICATES = 10_000_000


def schedule(
    reps: Any, rng: Any, n_jobs: Any, progress: Any
) -> tuple[int, np.random.Generator, int | None, bool | None]:
    """Check the four options of a resampling job, and return them in the same order."""
    if n_jobs is not None:
        if not isinstance(n_jobs, Integral) or n_jobs == 0:
            raise CurrentStatusError(
                f"n_jobs must be a number of workers, or -1 for every core; got {n_jobs!r}."
            )
        n_jobs = int(n_jobs)
    if progress is not None:
        progress = flag("progress", progress)
    # A variance needs two replicates.
    if whole_number("reps", reps, least=2) > MOST_REPLICATES:
        raise CurrentStatusError(f"reps must be {MOST_REPLICATES:,} at most; got {reps:,}.")
    return int(reps), generator(rng), n_jobs, progress


def is_strict(missing: Any) -> bool:
    """Check the option ``missing``, and say whether it makes a missing value an error."""
    return choice("missing", missing, ("drop", "raise")) == "raise"


def callers_scope(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables that a formula may name, apart from the data's columns.

    ``eval_env`` is a mapping, patsy's ``EvalEnvironment``, or a depth in the call stack. Depth 0
    is the caller of ``from_formula``, which must call this function directly, and -1 is no scope.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    depth = whole_number("eval_env", eval_env, least=-1)
    if depth < 0:
        return {}
    try:
        # The two innermost frames are those of this function and of from_formula.
        frame = sys._getframe(depth + 2)
    except ValueError:
        raise CurrentStatusError(f"eval_env={depth} is above the top of the call stack.") from None
    return ChainMap(dict(frame.f_locals), frame.f_globals)
