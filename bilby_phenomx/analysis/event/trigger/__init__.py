"""Find a signal in minutes of strain by matched filtering, before any prior is chosen."""
