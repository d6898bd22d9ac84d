"""What every result can answer, its methods text, and saving."""
