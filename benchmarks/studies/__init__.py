"""One module for each part of docs/validation.md."""
