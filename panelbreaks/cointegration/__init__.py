"""Tests for cointegration: by error correction, and on residuals."""
