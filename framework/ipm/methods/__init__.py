"""The choices that the loop leaves open: the published ones, and ours."""
