"""The result of ``t_test``. It stands apart, since statsmodels' class is slow to import."""

from typing import Any

from statsmodels.stats.contrast import ContrastResults

from csregression._arrays import Floats
from csregression._presenting.coefficients import Coefficients
from csregression._storing import schema


class _LinearTests(ContrastResults):
    """statsmodels' tests of linear constraints, with the same limits as any other contrast."""

    __module__ = "csregression"

    def __init__(self, contrasts: Coefficients, constants: Floats) -> None:
        """Test that each of the ``contrasts`` equals its constant."""
        self._contrasts = contrasts
        self._constants = constants
        effect, error, df = contrasts.values, contrasts.errors, contrasts.df
        statistic = contrasts.intervals.statistics(constants)
        if df is None:
            super().__init__(effect=effect, statistic=statistic, sd=error, distribution="norm")
        else:
            # For one constraint, the empty index gives a number in place of an array.
            super().__init__(
                effect=effect, t=statistic, sd=error, df_denom=df.clip(1).squeeze()[()]
            )

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the lower and the upper limits of the level ``1 - alpha``."""
        return self._contrasts.limits(alpha)

    def __getstate__(self) -> dict[str, Any]:
        """Return the tests in the saved format."""
        return schema.pack(estimates=self._contrasts.fields(), constants=self._constants)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the tests from any version of the saved format."""
        parts = schema.unpack(packed)
        _LinearTests.__init__(self, Coefficients.of(parts["estimates"]), parts["constants"])
