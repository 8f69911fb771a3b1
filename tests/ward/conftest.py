import os
import secrets
from contextlib import closing

import pytest
import soundfile
import sqlalchemy as sa
from ward import kit

from coughkit.counting.periods import Calendar
from coughkit.ward.server import accounts, beds
from coughkit.ward.server.database import Database
from coughkit.ward.server.ward import Ward

POSTGRES = os.environ.get("COUGHKIT_TEST_POSTGRES")


@pytest.fixture(autouse=True)
def private_and_quick(monkeypatch, tmp_path):
    monkeypatch.setattr(accounts, "SCRYPT_COST", (16, 1, 1))
    monkeypatch.setenv("COUGHKIT_DATABASE", str(tmp_path / "ward.db"))
    monkeypatch.delenv("COUGHKIT_TOKEN", raising=False)


@pytest.fixture
def location(tmp_path):
    """SQLite, or a schema of its own in the PostgreSQL that COUGHKIT_TEST_POSTGRES names."""
    if not POSTGRES:
        yield tmp_path / "ward.db"
        return
    url, schema = sa.make_url(POSTGRES), f"test_{secrets.token_hex(6)}"
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT"
    )
    with engine.connect() as connection:
        connection.execute(sa.schema.CreateSchema(schema))
        yield url.update_query_dict({"options": f"-csearch_path={schema}"}).render_as_string(False)
        connection.execute(sa.schema.DropSchema(schema, cascade=True))
    engine.dispose()


@pytest.fixture
def ward(location):
    with closing(Database(location)) as database:
        ward = Ward(database, Calendar.parse("Europe/Zurich"), now_ms=lambda: kit.NOW)
        kit.change(ward, accounts.add_user, "admin", kit.PASSWORD)
        yield ward


@pytest.fixture
def token(ward):
    return kit.change(ward, beds.add_device, "B1", "P1")


@pytest.fixture
def address(ward):
    with kit.serving(ward) as address:
        yield address


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "night.wav"
    soundfile.write(path, kit.bursts(120), kit.RATE)
    return path
