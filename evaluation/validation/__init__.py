"""The manual's figures on accuracy."""
