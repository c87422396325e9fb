import os

import pytest
from hypothesis import HealthCheck, settings

from v2x_gym.cli.app import main

os.environ["OMP_NUM_THREADS"] = "1"  # the test workers already fill the cores

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=2000)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys):
    """Run `v2x-gym` in this process, and return its status, output and error output."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True, scope="session")
def quick_validation():
    """At its full size, validation would take most of a short training run's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("v2x_gym.training.trainer.Trainer.validation_requests", 300)
        yield
