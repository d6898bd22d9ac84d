"""Least-squares dating and testing of several common breaks."""
