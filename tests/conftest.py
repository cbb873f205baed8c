import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from support import FORMULA, fit

from csregression.datasets import simulate

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def df():
    """A clean frame: x1 is continuous, x2 a dummy and g a factor of three levels."""
    frame = simulate("normal", 800, rng=1).data
    return frame.assign(g=[["a", "b", "c"][i % 3] for i in range(len(frame))])


@pytest.fixture
def res(df):
    return fit(FORMULA, df)
