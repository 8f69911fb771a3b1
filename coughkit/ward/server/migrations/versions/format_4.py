"""When a correction set counts aside, so that they can expire from then."""

import sqlalchemy as sa
from alembic import op

from coughkit.counting import periods

revision = "4"
down_revision = "3"

# Format 3 did not note when counts were set aside, so theirs expire from the upgrade.
ALREADY_ASIDE = """
INSERT INTO withdrawn (device_id, start_ms, end_ms, at_ms)
SELECT device_id, 0, :now_ms, :now_ms FROM stays WHERE patient = ''
"""


def upgrade() -> None:
    """Add the table."""
    device = sa.ForeignKey("devices.id", ondelete="CASCADE")
    op.create_table(
        "withdrawn",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("device_id", sa.Integer, device, nullable=False),
        sa.Column("start_ms", sa.BigInteger, nullable=False),
        sa.Column("end_ms", sa.BigInteger, nullable=False),
        sa.Column("at_ms", sa.BigInteger, nullable=False),
    )
    op.get_bind().execute(sa.text(ALREADY_ASIDE), {"now_ms": periods.now_ms()})
