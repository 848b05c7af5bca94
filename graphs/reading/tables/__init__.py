"""Tables of text or of a workbook: edge lists and matrices."""
