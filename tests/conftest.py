import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

# Test processes already fill the cores, and LAPACK's threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests marked slow.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands that tests start must leave the user's own cache alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARSEJAX_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def float64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture(scope="session")
def real_eeg():
    """The folder of real EEG. Without it a test skips, unless SPARSEJAX_REQUIRE_EEG is set."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SPARSEJAX_TEST_EEG", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("SPARSEJAX_REQUIRE_EEG") else pytest.skip
        stop(f"no real EEG in {folder}")
    return folder


@pytest.fixture(scope="module", params=["looped", pytest.param("dense", marks=pytest.mark.slow)])
def form(request):
    """Run a test on the CPU's form, and then on the accelerators'."""
    if request.param == "looped":
        yield request.param
        return
    # The variable is read while tracing, so what was traced before must go.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARSEJAX_VMAP", "1")
        jax.clear_caches()
        yield request.param
    jax.clear_caches()
