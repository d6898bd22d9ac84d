"""The command line: from a file and a formula to a diagnosis, printed or as a page."""
