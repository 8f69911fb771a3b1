"""The bedside: capture, count, queue on disk and send."""
