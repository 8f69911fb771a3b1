"""The ward server: storage, the API and the dashboard."""
