"""Which model and threshold counted when, and the audit log."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy import BigInteger, Column, Double, ForeignKey, Integer, Text

revision = "2"
down_revision = "1"

# Format 1 kept a threshold with each candidate. A stay with one threshold had it throughout.
EARLIER_INSTRUMENTS = """
WITH used AS (
    SELECT stay_id, device_threshold, min(at_ms) AS first_ms, max(at_ms) + 1 AS last_ms,
        count(*) OVER (PARTITION BY stay_id) AS thresholds
    FROM candidates GROUP BY stay_id, device_threshold
), heard AS (
    SELECT stay_id, min(start_ms) AS first_ms, max(end_ms) AS last_ms
    FROM monitored GROUP BY stay_id
)
INSERT INTO instruments (stay_id, model, threshold, start_ms, end_ms)
SELECT used.stay_id, 'unknown', device_threshold,
    CASE WHEN thresholds = 1 THEN heard.first_ms ELSE used.first_ms END,
    CASE WHEN thresholds = 1 THEN heard.last_ms ELSE used.last_ms END
FROM used JOIN heard ON heard.stay_id = used.stay_id
"""


def upgrade() -> None:
    """Add the two tables."""
    op.create_table(
        "instruments",
        Column("stay_id", Integer, ForeignKey("stays.id", ondelete="CASCADE"), primary_key=True),
        Column("model", Text, primary_key=True),
        Column("threshold", Double, primary_key=True),
        Column("end_ms", BigInteger, primary_key=True),
        Column("start_ms", BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.execute(sa.text(EARLIER_INSTRUMENTS))
    op.create_table(
        "audit_log",
        Column("id", Integer, primary_key=True),
        Column("at_ms", BigInteger, nullable=False),
        Column("who", Text, nullable=False),
        Column("action", Text, nullable=False),
        Column("bed", Text),
        Column("stay", Integer),
        Column("detail", Text, nullable=False),
        sqlite_autoincrement=True,
    )
