"""Tables, charts and pages from the rows of a sweep."""
