"""The world model: recordings, scenes, roads and kinds of road user."""
