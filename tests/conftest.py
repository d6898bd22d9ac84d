import gc

import matplotlib
import pytest
from hypothesis import settings

import panelbreaks as pb

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=12, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def growth():
    return pb.datasets.load_growth()


@pytest.fixture(scope="session")
def solow():
    return pb.datasets.load_solow()


@pytest.fixture
def data():
    """Twelve entities over the periods 1 to 24, with ``y``, ``x1`` and ``x2``."""
    return pb.simulate.regression_panel(12, 24, rng=1)


@pytest.fixture(params=["balanced", "unbalanced"])
def any_data(request):
    missing = 0.12 if request.param == "unbalanced" else 0.0
    return pb.simulate.regression_panel(12, 24, missing=missing, rng=2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def pytest_collection_finish():
    """Spare the garbage collector its passes over the libraries and the collected tests."""
    gc.freeze()
    gc.set_threshold(50_000)
