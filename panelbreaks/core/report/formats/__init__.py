"""One module for each format in which a summary can be written."""
