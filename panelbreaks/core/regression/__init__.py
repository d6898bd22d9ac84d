"""The one regression that every method asks for its effects, residuals and scores."""
