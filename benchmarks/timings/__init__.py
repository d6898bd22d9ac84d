"""One module for each part of docs/performance.md."""
