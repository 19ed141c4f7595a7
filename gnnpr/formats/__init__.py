"""Network files in, plans out."""
