"""Problem sets, sweeps, peers and reports."""
