import jax
import pytest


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
