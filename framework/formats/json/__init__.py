"""Our own JSON formats, and Clarabel's."""
