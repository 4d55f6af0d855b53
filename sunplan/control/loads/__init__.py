"""Reading and switching cars and other flexible loads, through evcc or Home Assistant."""
