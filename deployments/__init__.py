"""Schedules, and starting the servers."""
