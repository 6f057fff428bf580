"""Track tables in any layout: their containers, columns and units."""
