"""Every problem with every solver."""
