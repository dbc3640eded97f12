"""The asv benchmarks. They need no data files; docs/experiments.md says how to run them."""
