"""The built-in number types."""
