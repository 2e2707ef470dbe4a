import numpy as np
import pytest

from helpers.policy.trials import ARMS, settings_of
from proxycbf_ros import Shield


@pytest.fixture(scope="session")
def settings():
    """init's own for an SO-101 on a table. Fitting its self-collision spheres takes long."""
    return settings_of("so101", self_collision=False)


@pytest.fixture
def shield(settings):
    return Shield(settings)


@pytest.fixture
def home():
    """The arm's five joints, well clear of everything."""
    return np.array(ARMS["so101"].start[:5], float)
