import gc
import json
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from gridclear.cli.commands import run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],  # shrinking a seed takes long and explains nothing
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws constants from the modules loaded so far, so that the examples would
# depend on which tests ran before. It has no setting against that.
providers._get_local_constants = lambda: providers._local_constants


def pytest_collection_finish():
    """Else each collection of garbage would search all the libraries that the tests import."""
    gc.freeze()


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys):
    """Run a command in process. A first argument with blanks is split into several."""

    def invoke(command, *more):
        status = run([*command.split(), *map(str, more)])
        return Finished(status, *capsys.readouterr())

    return invoke


@pytest.fixture
def write(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
