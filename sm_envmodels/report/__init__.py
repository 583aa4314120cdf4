"""One river from files to tables, and the HTML page that presents them."""
