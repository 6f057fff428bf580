"""Built-in drives."""
