"""The oldest format. A new database is made from `tables`, and only older ones are migrated.

Released formats never change: add a new file instead.
"""

revision = "1"
down_revision = None
