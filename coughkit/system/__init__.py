"""Files, checksums, locks, processes and progress: what every command stands on."""
