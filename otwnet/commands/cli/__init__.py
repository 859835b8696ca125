"""From what the user types to a command: the entry point, help and completion."""
