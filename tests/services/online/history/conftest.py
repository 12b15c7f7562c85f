from contextlib import closing

import pytest

from tests.support.history import Site
from tests.support.postgres import shared_postgres


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """Of an empty database."""
    return (
        f"sqlite:///{tmp_path}/history.db" if request.param == "sqlite" else shared_postgres().new_database()
    )


@pytest.fixture
def site(url):
    site = Site(url, now=1_800_000_000.0)
    with closing(site.store):
        yield site
