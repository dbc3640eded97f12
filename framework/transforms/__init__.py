"""Problem transforms, each with its undo."""
