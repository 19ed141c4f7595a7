"""From text and sheets to rows, headers and cells."""
