"""Opening the ward database, SQLite or PostgreSQL, and bringing it up to today's format."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from platformdirs import user_data_path
from sqlalchemy.exc import DBAPIError

from coughkit.errors import CoughkitError
from coughkit.ward.server.tables import metadata

WARD_FORMAT = 3
FORMAT_TABLE = "ward_format"
MIGRATION_LOCK = 0x636F756768  # any number will do; this one spells "cough"
PRAGMAS = ("foreign_keys = ON", "synchronous = FULL", "secure_delete = ON")


class Database:
    """`location` is a SQLite file or a postgresql:// URL; None is this user's own ward.db.

    One that is missing or empty is made, which sets `is_new`, or without `create` refused.
    """

    def __init__(self, location: str | Path | None = None, *, create: bool = True) -> None:
        url = _url(str(location or user_data_path("coughkit") / "ward.db"))
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.name = str(url.database) if self.is_sqlite else str(url.set(query={}))
        if self.is_sqlite and not (create or Path(self.name).exists()):
            raise self._missing()
        self.engine = _sqlite(url) if self.is_sqlite else _postgresql(url)
        try:
            self.is_new = self._migrate(create) == 0
        except DBAPIError as error:
            self.close()
            raise CoughkitError(
                f"{self.name} cannot be opened as a ward database ({cause_of(error)}). "
                "Check --database."
            ) from None
        except CoughkitError:
            self.close()
            raise
        if self.is_sqlite:
            self._pragma("journal_mode = WAL")

    def close(self) -> None:
        """Close every connection."""
        self.engine.dispose()

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """A connection for queries."""
        return self.engine.connect()

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction, which is on disk when the block ends."""
        with self.engine.connect().execution_options(writes=True) as connection, connection.begin():
            yield connection

    def scrub(self) -> None:
        """After a deletion, empty SQLite's log of the rows that it still holds."""
        if self.is_sqlite:
            self._pragma("wal_checkpoint(TRUNCATE)")

    def _pragma(self, pragma: str) -> None:
        with self.engine.connect() as connection:  # outside any transaction
            connection.connection.cursor().execute(f"PRAGMA {pragma}")

    def _missing(self) -> CoughkitError:
        return CoughkitError(
            f"There is no ward database at {self.name}. Give --database the one that 'coughkit "
            "serve' names as it starts."
        )

    def _migrate(self, create: bool) -> int:
        """Returns the format that it had before."""
        with self.writing() as connection:
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            if (version := self._format(connection)) == WARD_FORMAT:
                return version
            if not (version or create):
                raise self._missing()
            from alembic import command
            from alembic.config import Config

            config = Config(attributes={"connection": connection, "version_table": FORMAT_TABLE})
            scripts = str(Path(__file__).with_name("migrations"))
            config.set_main_option("script_location", scripts.replace("%", "%%"))
            if version:
                command.upgrade(config, str(WARD_FORMAT))
            else:
                metadata.create_all(connection)
                command.stamp(config, str(WARD_FORMAT))
        return version

    def _format(self, connection: sa.Connection) -> int:
        tables = sa.inspect(connection).get_table_names()
        if not tables:
            return 0
        if FORMAT_TABLE not in tables:
            raise CoughkitError(
                f"{self.name} holds another program's tables. Give --database a new or empty one."
            )
        version = int(connection.scalar(sa.text(f"SELECT version_num FROM {FORMAT_TABLE}")) or 0)
        if version > WARD_FORMAT:
            raise CoughkitError(
                f"{self.name} has ward format {version}; this coughkit reads up to {WARD_FORMAT}. "
                "Upgrade coughkit."
            )
        return version


def cause_of(error: DBAPIError) -> str:
    """The database's own words, without the statement and the values in it."""
    return str(error.orig).strip().partition("\n")[0]


def _url(location: str) -> sa.URL:
    location = location.removeprefix("sqlite:///")
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        url = sa.make_url(location)
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
    except (sa.exc.ArgumentError, ValueError):
        pass
    raise CoughkitError(
        "--database must be a file's path, or a URL such as postgresql://USER:PASSWORD@HOST/NAME."
    )


def _postgresql(url: sa.URL) -> sa.Engine:
    return sa.create_engine(
        url, pool_pre_ping=True, hide_parameters=True, connect_args={"connect_timeout": 10}
    )


def _sqlite(url: sa.URL) -> sa.Engine:
    path = Path(str(url.database))
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
    engine = sa.create_engine(url, hide_parameters=True, connect_args={"timeout": 15})

    @sa.event.listens_for(engine, "connect")
    def prepare(driver: Any, _record: Any) -> None:
        driver.isolation_level = None  # the driver's own transactions leave out reads and DDL
        for pragma in PRAGMAS:
            driver.execute(f"PRAGMA {pragma}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine
