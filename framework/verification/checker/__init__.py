"""The checker: everything that a proof has to trust."""
