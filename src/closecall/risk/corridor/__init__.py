"""Safety corridors, after the AutoMate project's report D3.5."""
