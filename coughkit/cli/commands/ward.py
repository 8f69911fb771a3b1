"""coughkit ward: the server's users, devices and patients. It works while the server runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from coughkit.counting import periods
from coughkit.errors import CoughkitError
from coughkit.system.progress import log
from coughkit.ward import server

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from coughkit.ward.server.audit_log import Actor
    from coughkit.ward.server.effects import Change, Effect

WardDatabase = Annotated[
    str | None,
    typer.Option(
        envvar="COUGHKIT_DATABASE",
        help="A SQLite file or a postgresql:// URL; ward.db in your data folder by default.",
    ),
]
Bed = Annotated[str, typer.Argument(help="The bed's name.")]
Patient = Annotated[str, typer.Argument(help="The patient's code.")]
User = Annotated[str, typer.Argument(help="The name to log in with.")]
Choose = Annotated[
    bool, typer.Option("--choose", help="Type the password, or pipe it in; else one is made up.")
]
Yes = Annotated[bool, typer.Option("--yes", help="Go ahead without asking.")]

ward = typer.Typer(
    no_args_is_help=True,
    help="Manage a ward server's devices, patients and users.",
    rich_markup_mode=None,
)


@contextmanager
def changing(
    location: str | None, *, create: bool = False, scrub: bool = False
) -> Iterator["Connection"]:
    """A transaction on the ward's database, whose failures are told as a user's mistakes."""
    with closing(server.database.Database(location, create=create)) as database:
        if database.is_new:
            log.warning(
                "%s is a new ward database. If the server uses another, give that as --database.",
                database.name,
            )
        try:
            with database.writing() as connection:
                yield connection
        except server.database.DBAPIError as error:
            cause = server.database.cause_of(error)
            raise CoughkitError(f"{database.name} was not changed ({cause}).") from None
        if scrub:
            database.scrub()


def _carry_out(
    location: str | None, change: "Change", goes_ahead: Callable[[], bool], *, scrub: bool = False
) -> None:
    """Say what a change would do, and ask unless it `goes_ahead`. No lock is held meanwhile."""

    def attempt(key: str) -> None:
        with changing(location, scrub=scrub) as connection:
            server.effects.carry_out(connection, change, server.ward.calendar_of(connection), key)

    try:
        attempt("")
    except server.effects.UnconfirmedError as question:
        for sentence in question.sentences:
            log.warning("%s", sentence)
        if not (goes_ahead() or (_is_attended() and typer.confirm("Go ahead?", err=True))):
            raise CoughkitError("Nothing was changed. To go ahead, add --yes.") from None
        attempt(question.key)


def _is_attended() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty())


def _actor() -> "Actor":
    return server.audit_log.Actor.at_the_command_line()


def _time(connection: "Connection", text: str | None) -> int | None:
    return server.ward.calendar_of(connection).read(text) if text else None


@ward.command("list")
def list_(database: WardDatabase = None) -> None:
    """List the beds with their patients, and the users."""
    with changing(database) as connection:
        for device in server.beds.list_devices(connection):
            patients = [
                stay.patient + (" (left)" if stay.end_ms else "")
                for stay in server.timeline.stays_in(connection, device.id)
            ]
            revoked = "" if device.token_hash else " (token revoked)"
            print(f"bed {device.bed}{revoked}: {', '.join(patients) or 'empty'}")
        for name, may_edit in server.accounts.list_users(connection).items():
            print(f"user {name}{'' if may_edit else ' (view only)'}")


@ward.command("log")
def log_(database: WardDatabase = None) -> None:
    """Print as CSV who changed or exported what, and when."""
    with changing(database) as connection:
        calendar = server.ward.calendar_of(connection)
        print(server.export.log_csv(calendar, server.audit_log.entries(connection)), end="")


@ward.command()
def add_device(
    bed: Bed,
    patient: Annotated[str | None, typer.Option(help="The first patient's code.")] = None,
    database: WardDatabase = None,
) -> None:
    """Add a bed, and print the token for its device."""
    with changing(database, create=True) as connection:
        token = server.beds.add_device(connection, bed, patient)
    _show_token(token)


@ward.command()
def new_token(bed: Bed, database: WardDatabase = None) -> None:
    """Print a new token for a bed's device; the old one stops working."""
    with changing(database) as connection:
        token = server.beds.new_token(connection, bed)
    _show_token(token)


@ward.command()
def revoke(bed: Bed, database: WardDatabase = None) -> None:
    """Stop a device's token from working. Its counts stay."""
    with changing(database) as connection:
        server.beds.revoke(connection, bed)


@ward.command()
def remove_device(bed: Bed, database: WardDatabase = None) -> None:
    """Remove a bed that holds no patient's data."""
    with changing(database) as connection:
        server.beds.remove_device(connection, bed)


@ward.command()
def admit(
    bed: Bed,
    patient: Patient,
    since: Annotated[
        str | None, typer.Option(help="An earlier time than now, as '2026-03-01 22:30'.")
    ] = None,
    yes: Yes = False,
    database: WardDatabase = None,
) -> None:
    """Pass a bed to a new patient. If that moves counts it says so, and in a terminal asks."""

    def change(connection: "Connection") -> "list[Effect]":
        at_ms = _time(connection, since)
        return server.beds.admit(connection, bed, patient, periods.now_ms(), at_ms)

    def goes_ahead() -> bool:
        log.info("'coughkit ward undo' takes back a bed's last admission.")
        return yes or not _is_attended()  # scripts that predate the question must keep working

    _carry_out(database, change, goes_ahead)


@ward.command()
def discharge(bed: Bed, database: WardDatabase = None) -> None:
    """Empty a bed. What it then counts is set aside, and dropped after 14 days."""
    with changing(database) as connection:
        server.beds.discharge(connection, bed, periods.now_ms())


@ward.command()
def undo(bed: Bed, yes: Yes = False, database: WardDatabase = None) -> None:
    """Take back a bed's last admission or, if it is empty, its last discharge."""

    def change(connection: "Connection") -> "list[Effect]":
        return server.corrections.undo_last(connection, bed, _actor())

    _carry_out(database, change, lambda: yes)


@ward.command()
def correct(
    bed: Bed,
    patient: Annotated[str | None, typer.Option(help="The right code, for this stay.")] = None,
    since: Annotated[str | None, typer.Option(help="When it began, as '2026-03-01 22:30'.")] = None,
    until: Annotated[str | None, typer.Option(help="When it ended.")] = None,
    stay: Annotated[
        int | None, typer.Option(help="Its number in the log; the bed's last by default.")
    ] = None,
    yes: Yes = False,
    database: WardDatabase = None,
) -> None:
    """Correct a stay's code or times. The counts follow."""
    if patient is None and not (since or until):
        raise CoughkitError("Give --patient, --since or --until.")

    def change(connection: "Connection") -> "list[Effect]":
        times = _time(connection, since), _time(connection, until)
        correction = server.corrections.Correction(patient, *times)
        stay_id = server.corrections.find_stay(connection, bed, stay)
        return server.corrections.correct(connection, stay_id, correction, _actor())

    _carry_out(database, change, lambda: yes)


@ward.command()
def rename_patient(
    patient: Patient,
    new_code: Annotated[str, typer.Argument(help="If it is in use, the two become one patient.")],
    yes: Yes = False,
    database: WardDatabase = None,
) -> None:
    """Change a patient's code, in all their stays."""

    def change(connection: "Connection") -> "list[Effect]":
        return server.corrections.rename(connection, patient, new_code, _actor())

    _carry_out(database, change, lambda: yes)


@ward.command()
def delete_patient(
    patient: Patient,
    yes: Annotated[bool, typer.Option("--yes", help="Confirm it.")] = False,
    database: WardDatabase = None,
) -> None:
    """Delete all of a patient's data, in every bed, for good."""
    if not yes:
        raise CoughkitError(f"This deletes all the data of '{patient}' for good. Add --yes.")
    _carry_out(
        database,
        lambda connection: server.beds.delete_patient(connection, patient),
        lambda: True,
        scrub=True,
    )


@ward.command()
def add_user(
    name: User,
    view_only: Annotated[
        bool, typer.Option("--view-only", help="Cannot admit, discharge or delete.")
    ] = False,
    choose: Choose = False,
    database: WardDatabase = None,
) -> None:
    """Add a login for the dashboard, and print its password."""
    with _password(choose) as secret, changing(database, create=True) as connection:
        server.accounts.add_user(connection, name, secret, may_edit=not view_only)


@ward.command()
def password(name: User, choose: Choose = False, database: WardDatabase = None) -> None:
    """Give a user a new password, and log them out everywhere."""
    with _password(choose) as secret, changing(database) as connection:
        server.accounts.set_password(connection, name, secret)


@ward.command()
def remove_user(name: User, database: WardDatabase = None) -> None:
    """Remove a login."""
    with changing(database) as connection:
        server.accounts.remove_user(connection, name)


@contextmanager
def _password(choose: bool) -> Iterator[str]:
    """One that is made up is printed once it has been stored."""
    if not choose:
        yield (secret := server.accounts.new_password())
        print(secret)
    elif sys.stdin.isatty():
        yield typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        yield sys.stdin.readline().rstrip("\r\n")


def _show_token(token: str) -> None:
    log.info("This token is shown only now. On the device, put it in COUGHKIT_TOKEN.")
    print(token)
