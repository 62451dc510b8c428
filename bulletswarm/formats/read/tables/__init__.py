"""Text tables: from lines to cells, to a header and rows, to points."""
