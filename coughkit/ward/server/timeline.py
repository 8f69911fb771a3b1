"""Who had a bed when. Counts follow that: change the stays, and `following` moves the counts.

What is counted while a bed is empty is set aside, under no patient, until a stay takes it in
or it expires.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

import sqlalchemy as sa

from coughkit.counting.periods import Span
from coughkit.errors import CoughkitError
from coughkit.ward.server.audit_log import Actor, record, stamp
from coughkit.ward.server.counts import ALL_TIME, lies_in
from coughkit.ward.server.effects import Effect
from coughkit.ward.server.tables import (
    candidates,
    devices,
    instruments,
    monitored,
    stays,
    withdrawn,
)

STAYS_WITH_BEDS = sa.select(stays, devices.c.bed).join(devices).where(~stays.c.is_void)
NOBODY = ""
ASIDE_DAYS = 14
"""How long counts are kept under no patient."""


class Period(NamedTuple):
    """A stay, or with no `stay_id` a time in which the bed was empty."""

    span: Span
    stay_id: int | None = None
    patient: str = NOBODY


def stays_where(connection: sa.Connection, *conditions: Any) -> list[sa.Row[Any]]:
    """Stays with their beds, the newest first."""
    return list(connection.execute(STAYS_WITH_BEDS.where(*conditions).order_by(stays.c.id.desc())))


def stays_in(connection: sa.Connection, device_id: int) -> list[sa.Row[Any]]:
    """A bed's stays, the newest first."""
    return stays_where(connection, stays.c.device_id == device_id)


def codes_in_use(connection: sa.Connection) -> set[str]:
    """Of every patient who has a stay."""
    return set(connection.scalars(sa.select(stays.c.patient).where(~stays.c.is_void)))


def stay_before(connection: sa.Connection, stay: sa.Row[Any]) -> sa.Row[Any] | None:
    """The one that came before it in its bed."""
    earlier = stays_where(connection, stays.c.device_id == stay.device_id, stays.c.id < stay.id)
    return earlier[0] if earlier else None


def span_of(stay: sa.Row[Any]) -> Span:
    """One that has not ended lasts for ever."""
    return Span(stay.start_ms, ALL_TIME.end_ms if stay.end_ms is None else stay.end_ms)


def periods_of(bed_stays: list[sa.Row[Any]]) -> list[Period]:
    """All time, divided among a bed's stays and the gaps between them."""
    taken = sorted(Period(span_of(stay), stay.id, stay.patient) for stay in bed_stays)
    return taken + [Period(gap) for gap in ALL_TIME.without([period.span for period in taken])]


def holder_of(connection: sa.Connection, device_id: int, period: Period) -> int:
    """The row of `stays` that holds a period's counts. An empty bed's is made when it is needed."""
    if period.stay_id:
        return period.stay_id
    is_holder = (stays.c.device_id == device_id) & (stays.c.patient == NOBODY)
    new = stays.insert().values(
        device_id=device_id, patient=NOBODY, start_ms=0, end_ms=0, is_void=True
    )
    known = connection.scalar(sa.select(stays.c.id).where(is_holder))
    return known or connection.execute(new.returning(stays.c.id)).scalar_one()


def lock_beds(connection: sa.Connection) -> None:
    """Keep out reports and other changes until the transaction ends. A change may span beds."""
    connection.execute(sa.select(devices.c.id).order_by(devices.c.id).with_for_update())


def update_stay(connection: sa.Connection, stay_id: int, **values: Any) -> None:
    """Set some of its columns."""
    connection.execute(stays.update().where(stays.c.id == stay_id).values(values))


def monitored_in(connection: sa.Connection, stay_id: int, span: Span) -> tuple[Span, ...]:
    """The parts of `span` that a stay has counts for."""
    rows = connection.execute(
        sa.select(monitored.c.start_ms, monitored.c.end_ms).where(_meets(monitored, stay_id, span))
    )
    parts = (Span(*row).within(span) for row in rows)
    return tuple(part for part in parts if part.length_ms)


@contextmanager
def following(
    connection: sa.Connection, device_id: int, now_ms: int, by: Actor | None
) -> Iterator[list[Effect]]:
    """Change a bed's stays within this. It then sets their ends, and moves the counts to match.

    The list is filled as the block ends.
    """
    effects: list[Effect] = []
    before = stays_in(connection, device_id)
    yield effects
    changed = set(before) ^ set(stays_in(connection, device_id))
    neighbours = _neighbours(connection, changed)
    earlier = {stay.device_id: stays_in(connection, stay.device_id) for stay in neighbours}
    for stay in neighbours:
        update_stay(connection, stay.id, end_ms=_end_of(connection, stay))
    _refuse_new_overlaps(connection, before, stays_in(connection, device_id))
    for bed_id, bed_stays in sorted((earlier | {device_id: before}).items()):
        effects += _move_counts(connection, bed_id, bed_stays, now_ms, by)


def _neighbours(connection: sa.Connection, changed: set[sa.Row[Any]]) -> set[sa.Row[Any]]:
    """The stays whose ends may depend on these, which are given as they were and as they are."""
    neighbours = set()
    for stay in changed:
        is_theirs = (stays.c.patient == stay.patient) & (stays.c.end_ms >= stay.start_ms)
        neighbours.update(stays_where(connection, is_theirs | (stays.c.id == stay.id)))
        if earlier := stay_before(connection, stay):
            neighbours.add(earlier)
    return neighbours


def _end_of(connection: sa.Connection, stay: sa.Row[Any]) -> int | None:
    """The first of: its discharge, the bed's next admission, and the patient's next."""
    is_theirs = (stays.c.patient == stay.patient) & (stays.c.start_ms > stay.start_ms)
    is_here = stays.c.device_id == stay.device_id
    later = stays_where(connection, stays.c.id > stay.id, is_here | is_theirs)
    ends = [stay.discharged_ms, *(other.start_ms for other in later)]
    return min((end for end in ends if end is not None), default=None)


def _refuse_new_overlaps(
    connection: sa.Connection, before: list[sa.Row[Any]], after: list[sa.Row[Any]]
) -> None:
    """An older database may already hold overlaps, which must not block their own correction."""
    was = {(stay.id, stay.patient): span_of(stay) for stay in before}
    for stay in after:
        known = was.get((stay.id, stay.patient))
        for added in span_of(stay).without([known] if known else []):
            refuse_overlap(connection, stay.id, stay.patient, added)


def refuse_overlap(connection: sa.Connection, stay_id: int, patient: str, span: Span) -> None:
    """A patient is in one bed at a time."""
    for other in stays_where(connection, stays.c.patient == patient, stays.c.id != stay_id):
        if span_of(other).within(span).length_ms:
            raise CoughkitError(
                f"Patient '{patient}' was in bed '{other.bed}' for some of that time, and cannot "
                f"have two stays at once. Check the code and the time, or correct that stay "
                f"(number {other.id}) first."
            )


def _move_counts(
    connection: sa.Connection,
    device_id: int,
    before: list[sa.Row[Any]],
    now_ms: int,
    by: Actor | None,
) -> Iterator[Effect]:
    bed = connection.scalar(sa.select(devices.c.bed).where(devices.c.id == device_id))
    old, new = set(periods_of(before)), set(periods_of(stays_in(connection, device_id)))
    remaining = {None, *(period.stay_id for period in new)}
    aside = sa.select(stays.c.id).where(stays.c.device_id == device_id, stays.c.patient == NOBODY)
    for source, target in product(_in_order(old - new), _in_order(new - old)):
        # A fast clock dates counts a little ahead. They stay, unless their whole stay goes.
        is_gone = source.stay_id not in remaining
        span = target.span if is_gone else target.span.within(source.span).within(Span(0, now_ms))
        source_id = source.stay_id or connection.scalar(aside)
        if source.stay_id == target.stay_id or not source_id:
            continue
        if not (parts := monitored_in(connection, source_id, span)):
            continue
        if target.stay_id:
            _hand_over(connection, source_id, target.stay_id, span)
        else:
            set_aside(connection, device_id, source_id, span, now_ms)
        extent = Span(min(parts).start_ms, max(parts).end_ms)
        when = f"from {stamp(extent.start_ms)} to {stamp(extent.end_ms)}"
        owners = [f"stay {p.stay_id}" if p.stay_id else "the empty bed" for p in (source, target)]
        detail = f"of {owners[0]} to {owners[1]}, {when}"
        record(connection, by, "moved counts", bed, source.stay_id or target.stay_id, detail)
        if source.patient != target.patient:
            yield move_effect(str(bed), source.patient, target.patient, parts)


def set_aside(
    connection: sa.Connection, device_id: int, stay_id: int, span: Span, now_ms: int
) -> None:
    """Put the counts that a stay has in `span` under no patient. They expire from now."""
    parts = monitored_in(connection, stay_id, span)
    _hand_over(connection, stay_id, holder_of(connection, device_id, Period(span)), span)
    extent = {"start_ms": min(parts).start_ms, "end_ms": max(parts).end_ms}
    connection.execute(withdrawn.insert().values(device_id=device_id, at_ms=now_ms, **extent))


def move_effect(bed: str, source: str, target: str, parts: tuple[Span, ...]) -> Effect:
    """That counts pass from one patient to another. Either may be `NOBODY`."""
    if source == NOBODY:
        return Effect(f"This gives patient '{target}' what bed '{bed}' counted while empty", parts)
    aside = f"and sets them aside under no patient, to be dropped after {ASIDE_DAYS} days"
    to = aside if target == NOBODY else f"to patient '{target}'"
    return Effect(f"This moves counts in bed '{bed}' from patient '{source}' {to}", parts)


def _in_order(periods: set[Period]) -> list[Period]:
    return sorted(periods, key=lambda period: period.span)


def cut_out(
    connection: sa.Connection, table: sa.Table, stay_id: int, span: Span
) -> list[tuple[Span, dict[str, Any]]]:
    """Take `span` out of a stay's spans; returns each part that went, with its other columns."""
    parts = []
    taken = table.delete().where(_meets(table, stay_id, span)).returning(table)
    for row in connection.execute(taken).mappings().all():
        owner = dict(row)
        whole = Span(owner.pop("start_ms"), owner.pop("end_ms"))
        for kept in whole.without([span]):
            cover(connection, table, kept, 0, **owner)
        parts.append((whole.within(span), owner))
    return parts


def _hand_over(connection: sa.Connection, source: int, target: int, span: Span) -> None:
    for table in (monitored, instruments):
        for part, owner in cut_out(connection, table, source, span):
            cover(connection, table, part, 0, **owner | {"stay_id": target})
    moving = (candidates.c.stay_id == source) & lies_in(span)
    known = sa.select(candidates.c.at_ms).where(candidates.c.stay_id == target, lies_in(span))
    connection.execute(candidates.delete().where(moving, candidates.c.at_ms.in_(known)))
    connection.execute(candidates.update().where(moving).values(stay_id=target))


def _meets(table: sa.Table, stay_id: int, span: Span) -> sa.ColumnElement[bool]:
    overlaps = (table.c.end_ms > span.start_ms) & (table.c.start_ms < span.end_ms)
    return (table.c.stay_id == stay_id) & overlaps


def cover(
    connection: sa.Connection, table: sa.Table, span: Span, seam_ms: int, **owner: Any
) -> list[Span]:
    """Join `span` to the owner's spans that it meets; returns those as they were, in order."""
    meets = sa.and_(
        *(table.c[name] == value for name, value in owner.items()),
        table.c.end_ms >= span.start_ms - seam_ms,
        table.c.start_ms <= span.end_ms + seam_ms,
    )
    taken = table.delete().where(meets).returning(table.c.start_ms, table.c.end_ms)
    earlier = sorted(map(Span._make, connection.execute(taken)))
    starts, ends = zip(span, *earlier, strict=True)
    connection.execute(table.insert(), {**owner, "start_ms": min(starts), "end_ms": max(ends)})
    return earlier
