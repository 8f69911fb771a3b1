"""Live counting at the bedside, and the server that shows a ward's hourly counts."""
