"""An age-structured stock and its fleets, with the equations of SAM (Nielsen and Berg, 2014)."""
