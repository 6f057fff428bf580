"""The scene, the settings and the lanes, in the form that the stages read."""
