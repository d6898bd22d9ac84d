"""Facts as typed records. Words are rendered from them, and never read back."""
