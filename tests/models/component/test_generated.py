"""Any function is refused, or has NumPyro's log density."""

import pytest
from generated import check

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 100), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_generated_function_is_refused_or_agrees_with_numpyro(seeds):
    endings = [check(seed) for seed in seeds]
    assert len(seeds) / 3 < endings.count("agreed") < len(seeds)


def test_a_link_that_is_rounded_to_its_end_and_fractions_under_a_masked_categorical():
    assert [check(seed) for seed in (479, 510)] == ["agreed", "refused at the start"]
