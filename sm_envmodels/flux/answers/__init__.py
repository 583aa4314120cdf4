"""What a fit says of the river, as arrays and tables: loads, trends, standards and plans."""
