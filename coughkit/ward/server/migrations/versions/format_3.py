"""What it takes to correct a stay, and the right threshold for each night of format 1."""

from itertools import groupby

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"

# A stay that ends just as the bed's next one begins was ended by that admission.
EARLIER_STAYS = """
UPDATE stays SET
    discharged_ms = CASE WHEN NOT EXISTS (
        SELECT 1 FROM stays AS later WHERE later.device_id = stays.device_id
            AND later.id > stays.id AND later.start_ms = stays.end_ms
    ) THEN end_ms END,
    entered_ms = (SELECT min(at_ms) FROM audit_log WHERE stay = stays.id AND action = 'admitted')
"""
# Format 2 took a threshold to last from its first candidate to its last, whatever came between.
INTERRUPTED = """
SELECT * FROM instruments AS whole WHERE model = 'unknown' AND EXISTS (
    SELECT 1 FROM candidates WHERE stay_id = whole.stay_id AND device_threshold != whole.threshold
        AND at_ms >= whole.start_ms AND at_ms < whole.end_ms
)
"""
CANDIDATES = """
SELECT at_ms, device_threshold FROM candidates
WHERE stay_id = :stay_id AND at_ms >= :start_ms AND at_ms < :end_ms ORDER BY at_ms
"""
REMOVE = """
DELETE FROM instruments
WHERE stay_id = :stay_id AND model = :model AND threshold = :threshold AND end_ms = :end_ms
"""
ADD = """
INSERT INTO instruments (stay_id, model, threshold, start_ms, end_ms)
VALUES (:stay_id, :model, :threshold, :start_ms, :end_ms) ON CONFLICT DO NOTHING
"""


def upgrade() -> None:
    """Add the table and the columns, and fill those from what is known."""
    op.add_column("devices", sa.Column("erased_until_ms", sa.BigInteger))
    op.add_column("stays", sa.Column("discharged_ms", sa.BigInteger))
    op.add_column("stays", sa.Column("entered_ms", sa.BigInteger))
    op.add_column(
        "stays", sa.Column("is_void", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("audit_log", sa.Column("former_code", sa.Text))
    device = sa.ForeignKey("devices.id", ondelete="CASCADE")
    op.create_table(
        "withdrawn",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("device_id", sa.Integer, device, nullable=False),
        sa.Column("start_ms", sa.BigInteger, nullable=False),
        sa.Column("end_ms", sa.BigInteger, nullable=False),
        sa.Column("at_ms", sa.BigInteger, nullable=False),
    )
    op.execute(EARLIER_STAYS)
    _split_thresholds(op.get_bind())


def _split_thresholds(connection: sa.Connection) -> None:
    """Each unbroken run of candidates with a threshold becomes a span of its own."""
    for whole in connection.execute(sa.text(INTERRUPTED)).mappings().all():
        candidates = connection.execute(sa.text(CANDIDATES), dict(whole)).all()
        connection.execute(sa.text(REMOVE), dict(whole))
        for threshold, run in groupby(candidates, key=lambda row: row.device_threshold):
            if threshold == whole["threshold"]:
                times = [row.at_ms for row in run]
                span = {"start_ms": times[0], "end_ms": times[-1] + 1}
                connection.execute(sa.text(ADD), {**whole, **span})
