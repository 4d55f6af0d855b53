"""Files and services in."""
