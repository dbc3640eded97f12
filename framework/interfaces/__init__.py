"""Adapters to other modelling tools."""
