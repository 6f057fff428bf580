"""How dangerous a scene is."""
