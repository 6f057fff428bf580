"""Built-in scenarios, and the builder that turns a script into a recording."""
