"""The KKT system that eliminates PSD blocks."""
