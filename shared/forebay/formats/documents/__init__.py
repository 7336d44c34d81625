"""Stage 2 for files that are no tables: XML documents and JSON replies."""
