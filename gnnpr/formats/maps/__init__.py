"""Points and lines on a map: layers, coordinate systems, joining lines, and the plan as GeoJSON."""
