"""Which row is the header, what each column is, and which rows are read."""
