"""One rule for every solver's answer."""
