"""From bytes to cells: archives, text and workbooks."""
