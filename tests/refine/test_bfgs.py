import numpy as np
import pytest

from jaxde.refine.bfgs import updated_root

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("curvature", [3.0, 0.5, 0.05, -1.0])
@pytest.mark.parametrize("most_growth", [1.0, 1.5])
def test_it_is_the_textbook_update_of_the_hessian(curvature, most_growth):
    random = np.random.default_rng(0)
    root, step, other = random.normal(size=(4, 4)), *random.normal(size=(2, 4))
    hessian, s = np.linalg.inv(root @ root.T), root @ step
    y = curvature * hessian @ s + other - s * (other @ s) / (s @ s)
    found = np.asarray(updated_root(root, step, y, most_growth))

    hessian *= np.clip(curvature, most_growth**-2, 1) if curvature > 0 else 1
    pushed, expected = hessian @ s, s @ hessian @ s
    if s @ y < 0.2 * expected:
        share = 0.8 * expected / (expected - s @ y)
        y = share * y + (1 - share) * pushed
    hessian += np.outer(y, y) / (s @ y) - np.outer(pushed, pushed) / expected
    np.testing.assert_allclose(found @ found.T, np.linalg.inv(hessian), rtol=1e-8)
