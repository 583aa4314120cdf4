import pytest

from tests.mixed.dense import build, small_panel


@pytest.fixture(scope="session")
def panel():
    return small_panel()


@pytest.fixture(scope="session")
def fitted(panel):
    return build(panel).fit()
