import pytest

import jaxcluster as jc


@pytest.fixture(scope="session")
def mist():
    return jc.stellar.mist(["V", "I"], calibrated=False)
