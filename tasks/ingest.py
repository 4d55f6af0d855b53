"""Loading one file."""

from sunplan import importing
from tasks.steps import step

load_file = step(importing.load_file)
