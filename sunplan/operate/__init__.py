"""Running unattended: fetching, what is due, status, alerts and backups."""
